"""The scores that set imitations beside the experiment."""

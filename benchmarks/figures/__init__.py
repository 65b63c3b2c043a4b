"""The paper's figures and tables, and the README's figure."""

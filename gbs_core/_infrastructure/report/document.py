from pathlib import Path


def write_report(folder: Path) -> None:
    (folder / "figures").mkdir(exist_ok=True)
    (folder / "tables").mkdir(exist_ok=True)
    (folder / "report.html").write_text("")

"""A hook for MkDocs that adds the two pages which lie beside the folders that they describe."""

import re
from pathlib import Path
from typing import Any

from mkdocs.structure.files import File, Files

ROOT = Path(__file__).parents[2]
FOLDERS = ("data", "benchmarks")


def on_files(files: Files, config: Any) -> Files:
    for folder in FOLDERS:
        text = (ROOT / folder / "README.md").read_text("utf-8").replace("](../docs/", "](")
        # The site holds no source files, so a link to one becomes its path.
        text = re.sub(r"\[([^]]*)\]\(\.\./([^)]*)\)", r"\1 in `\2`", text)
        files.append(File.generated(config, f"{folder}.md", content=text))
    return files


def on_page_markdown(markdown: str, **_: Any) -> str:
    return re.sub(rf"\.\./({'|'.join(FOLDERS)})/README\.md", r"\1.md", markdown)

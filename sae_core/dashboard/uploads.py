"""Getting files from the user: uploaded, or by path where that is allowed."""

import re
import tempfile
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path

import streamlit as st
from streamlit.runtime.uploaded_file_manager import UploadedFile

from sae_core.dashboard.access import may_read_paths


@contextmanager
def saved(uploads: Sequence[UploadedFile]) -> Iterator[list[Path]]:
    """The uploads as temporary files.

    Only the harmless part of a name is kept, each in a folder of its own.
    """
    with tempfile.TemporaryDirectory(prefix="sae203-") as folder:
        paths = []
        for number, upload in enumerate(uploads):
            name = (
                re.sub(r"[^\w .()-]", "_", re.split(r"[\\/]", upload.name)[-1]).strip(". ")[-100:] or "upload"
            )
            paths.append(Path(folder, str(number), name))
            paths[-1].parent.mkdir()
            paths[-1].write_bytes(upload.getbuffer())
        yield paths


def path_box(label: str, key: str) -> list[str]:
    if not may_read_paths():
        st.caption(
            "Reading files by path is off, because others can reach this dashboard. Upload them, or use "
            "the command line."
        )
        return []
    text = st.text_area(label, key=key, placeholder="One a line. Wildcards such as *.zip work.", height=90)
    return [line.strip().strip('"') for line in text.splitlines() if line.strip()]

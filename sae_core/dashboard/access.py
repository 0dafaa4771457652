"""What a page may touch, given who can reach it."""

import ipaddress
import os

import streamlit as st


def is_loopback(host: str | None) -> bool:
    try:
        return host == "localhost" or ipaddress.ip_address(host or "").is_loopback
    except ValueError:
        return False


def may_read_paths() -> bool:
    """Only while the person at the browser is the owner of this machine's files."""
    return is_loopback(st.get_option("server.address")) and not os.environ.get("SAE203_SHARED")

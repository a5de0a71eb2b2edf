"""Addresses of databases, and keeping their passwords out of every message and result."""

import re
from urllib.parse import unquote

# A folder may be called host=a, as in partitioned data, but a path in it has a slash.
_DATABASE = re.compile(
    r"(?i)\s*(PG:|postgres(ql)?(\+\w+)?://"
    r"|(service|host|hostaddr|dbname|user|port|password)\s*=([^/\\]*$|.*\s\w+\s*=))"
)
_IN_QUERY = re.compile(r"(?i)(?<=[?&])((?:ssl)?password)=([^&]*)")
_AS_KEYWORD = re.compile(
    r"(?i)(?<![?&\w])((?:ssl)?password)\s*=\s*('(?:[^'\\]|\\.)*'|(?:[^\s\\]|\\.)*)"
)
# Up to the last @, since people do not escape the signs in a password. But 5432/db?a=@ is a port.
_BEFORE_HOST = re.compile(r"(://[^:/\s]*:)(?!\d+/[^?]*\?\w+=)(.*)@")
_MASK = "***"


def is_database(path: str) -> bool:
    """Whether this is a URL or a connection string of libpq."""
    return bool(_DATABASE.match(path))


def without_passwords(text: str) -> str:
    """The text with a mask for the password of any address in it."""
    return split_passwords(text)[0]


def split_passwords(address: str) -> tuple[str, dict[str, str]]:
    """The address with its passwords masked, and those passwords by libpq's keyword."""
    found = {}

    def in_query(match: re.Match[str]) -> str:
        found[match[1].lower()] = unquote(match[2])
        return f"{match[1]}={_MASK}"

    def as_keyword(match: re.Match[str]) -> str:
        value = match[2][1:-1] if re.fullmatch("'.*'", match[2]) else match[2]
        found[match[1].lower()] = re.sub(r"\\(.)", r"\1", value)
        return f"{match[1]}={_MASK}"

    def before_host(match: re.Match[str]) -> str:
        found["password"] = unquote(match[2])
        return f"{match[1]}{_MASK}@"

    masked = _BEFORE_HOST.sub(before_host, _IN_QUERY.sub(in_query, address))
    return _AS_KEYWORD.sub(as_keyword, masked), found

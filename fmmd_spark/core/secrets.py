"""Keeping a password or a token in a URI out of messages, logs and stored tables."""

import re

# A user and password, which may hold a slash or an @; or a token alone. Azure writes a container's name in that place.
_CREDENTIALS = re.compile(
    r"(?<=://)(?:[^\s/:@]*:(?!\d+/)[^\s@]*|[^\s/:@]+)(?:@[^\s/@]*)*@(?![\w.-]+\.core\.|onelake\.)"
)
_QUERY = re.compile(r"""(\w://[^\s?]*\?)[^\s'"=/]*=[^\s'"]*""")


def without_secrets(text: str) -> str:
    return _QUERY.sub(r"\1***", _CREDENTIALS.sub("***@", text))

"""How emu checks a server's certificate."""

import ssl
from pathlib import Path


def checking_context(ca_file: Path | None) -> ssl.SSLContext:
    """Checks the chain, the dates and the name, by this authority or else the system's."""
    context = ssl.create_default_context(cafile=ca_file)
    # From Python 3.13 it would also demand extensions that most home-made certificates lack,
    # such as those of the recipe in Mosquitto's manual.
    context.verify_flags &= ~ssl.VERIFY_X509_STRICT
    return context

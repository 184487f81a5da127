"""Public networks by name: from ``$CIA_GRAPH_DATA``, or else by a checked, cached download."""

import os
from dataclasses import replace
from pathlib import Path

import numpy as np

from cia_graph.errors import InputError
from cia_graph.io.checksums import CHECKSUMS, COMMIT
from cia_graph.io.tables.columns import letters
from cia_graph.network.network import Network

REPOSITORY = "https://github.com/bstabler/TransportationNetworks"
DOWNLOAD_URL = f"https://raw.githubusercontent.com/bstabler/TransportationNetworks/{COMMIT}"
PAPER_CUTS = {"anaheim-paper": "Anaheim", "chicago-paper": "Chicago-Sketch"}
FOLDERS = PAPER_CUTS | {folder.lower(): folder for folder in CHECKSUMS}
RETRIES = 2
_TIMEOUT_SECONDS = 30


def public_name(source: str) -> str | None:
    """The name of the public network that ``source`` spells, if any."""
    if Path(source).name != source:
        return None
    return next((name for name in FOLDERS if letters(name) == letters(source)), None)


def local_folder(name: str) -> Path | None:
    """The folder of this name under ``$CIA_GRAPH_DATA`` or its ``tntp``, if there is one."""
    if not (root := os.environ.get("CIA_GRAPH_DATA")) or not letters(name):
        return None
    for parent in (Path(root).expanduser() / "tntp", Path(root).expanduser()):
        for folder in sorted(parent.glob("*")):
            if letters(folder.name) == letters(name) and folder.is_dir():
                return folder
    return None


def public_folder(name: str) -> Path:
    """The folder that holds a public network's files."""
    return local_folder(FOLDERS[name]) or _download(FOLDERS[name])


def paper_cut(network: Network, name: str) -> Network:
    """The network as Luo and Zhou use it: any node is passed through, and Chicago has no zones."""
    if name == "chicago-paper":
        network = network.subnetwork(~network.zone[network.tail] & ~network.zone[network.head])
    return replace(network, through=np.ones(network.n_nodes, dtype=bool))


def _download(folder: str) -> Path:
    import pooch

    cache = Path(os.environ.get("CIA_GRAPH_CACHE") or pooch.os_cache("cia_graph"))
    files = pooch.create(
        cache.expanduser() / COMMIT[:12] / folder,
        f"{DOWNLOAD_URL}/{folder}/",
        registry={file: f"sha256:{checksum}" for file, checksum in CHECKSUMS[folder].items()},
        retry_if_failed=RETRIES,
    )
    for file in files.registry:
        try:
            files.fetch(file, downloader=pooch.HTTPDownloader(timeout=_TIMEOUT_SECONDS))
        except (OSError, ValueError) as error:
            cause = type(error).__name__ if isinstance(error, OSError) else "its checksum is wrong"
            raise InputError(
                f"cannot download {file} ({cause}). Copy the folder {folder} from {REPOSITORY}"
                f" into DIR/tntp and set CIA_GRAPH_DATA=DIR, or give the folder's path"
            ) from error
    return Path(files.abspath)

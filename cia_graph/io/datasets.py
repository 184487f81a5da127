"""Public networks by name: from ``$CIA_GRAPH_DATA``, or else by a checked, cached download."""

import os
from dataclasses import replace
from pathlib import Path

import numpy as np

from cia_graph.errors import InputError
from cia_graph.io.tables.columns import letters
from cia_graph.network.network import Network

# ruff: noqa: E501

COMMIT = "d1639b4ef218c17928ba573e806ddf8ba5e7ae6d"

CHECKSUMS = {
    "Anaheim": {
        "Anaheim_flow.tntp": "eecd21c2a908b6a1c6729045ea260e96df1de026f05281d341fc281f2552cebe",
        "Anaheim_net.tntp": "99933b415e9500b13907829c37a43cfa9141714fad5af279081e28e5f9356f9a",
        "Anaheim_trips.tntp": "906893854cd0db4479c0b5f07678ce5616fa8e42e2b997f918c378309c66a94e",
        "anaheim_nodes.geojson": "09467725693e40b1aad64dbb27520c78967271cf0000bce01eb607b0dda63161",
    },
    "Barcelona": {
        "Barcelona_flow.tntp": "cee8df9f7930e52d5779aa6d3c14b25bcede54582c827971b5b5b3fe2f6aa345",
        "Barcelona_net.tntp": "74ea13010beca70c641417c38bc900d6d7a2a600f23f18f76e417f7090c69bbd",
        "Barcelona_trips.tntp": "de485bcc423ff66c8e6601ae718255614d19099c0d0536ffcdb62972e1fcbbe1",
    },
    "Berlin-Friedrichshain": {
        "friedrichshain-center_net.tntp": "dd195025dbaff8ef749201fa128f797fbe6ac833a75b9225018d2402961f175f",
        "friedrichshain-center_node.tntp": "a16290623325c5a2ece08322273e2ff32f2ef22aa5b066625784ab770efe52e1",
        "friedrichshain-center_trips.tntp": "015fabbe78cd274a698e478b56ce72e1b7cfd48b0dab8e248ca8e529b4220474",
    },
    "Braess-Example": {
        "Braess_net.tntp": "4cec6e3cd603604347c4ed3deb0de815e62241147d40932e0e962fbd26d83d01",
        "Braess_trips.tntp": "4723c01fa0ffbef3d427ba16519cabe74ece85fca67f2aa3e70446053f625423",
    },
    "Chicago-Sketch": {
        "ChicagoSketch_flow.tntp": "068ee541d0e4d06e1e829bebc629ecf18c0f1eaf3b8239aff82de7ac3631370b",
        "ChicagoSketch_net.tntp": "4396bff6101cb5ad3edaf0eb5b9aec051055cb7f0d85be907d24b43f98bf0027",
        "ChicagoSketch_node.tntp": "21e7f3a0f033ad731ba9e7424607fcddea105c0fb3571410307839d3972393f1",
        "ChicagoSketch_trips.tntp": "efe68abffc4af09e344cf1e175cfc048c08f4cd8f1f5454f74371b40e8245edc",
    },
    "Hessen-Asymmetric": {
        "Hessen-Asym_net.tntp": "ab691cf153ce6b49f21b075c9556bb0128d9fffc7a9c61ddf41140c152680ff8",
        "Hessen-Asym_trips.tntp": "b159d33243c6142a8e401ee58bffcfb6bc428c350697619ab0805a10c22c1a9b",
    },
    "Munich": {
        "munich_net.tntp": "3b75b1343a2684854c7f6672dd5ca03a88262033c398f75ad6d4c55bb2c821f6",
        "munich_trips.tntp": "5e67dd9ff39967c2dc67c9eab1c0a4303a3226cac84a435fde4fa004cdc4df4e",
    },
    "Philadelphia": {
        "Philadelphia_net.tntp": "5e4fecbfcf93dc9e7d99fd708a545c148a7fd8a9f0c4a48ae105c33f779172a3",
        "Philadelphia_node.tntp": "5f45863c44dea3ded0e507b5829d1ff42de7ee82ae377f336648e67658dd9ed6",
    },
    "SiouxFalls": {
        "SiouxFalls_flow.tntp": "5d0b83a22ecc3ce79dabb2b2972162b78c5eda571dcb5b3687429d8397654fee",
        "SiouxFalls_net.tntp": "ace99b24cec69c273ff0cf3d6d074110177f0cc0ae24b0c7a9f4f4cb5e27635c",
        "SiouxFalls_node.tntp": "91c0b954dcfc6f6f08f48de1ce9d245261f5188a33aef76acf3ce1fff0809969",
        "SiouxFalls_trips.tntp": "56f9566857f3f66730fd5c4232258d7ee3ac2931a476526331afd062f4958de7",
    },
    "Sydney": {
        "Sydney_net.tntp": "cf7162f01eb9518b246e7a761f7bb02b3c154577f9a4514fed419fd957c08923",
        "Sydney_node.tntp": "a1fdd70d52d851b6770377ae26b27c9f0fd87797babbd5486d9be12ea8594b7a",
    },
    "chicago-regional": {
        "ChicagoRegional_flow.tntp": "b4cbc629a5796fdb93af7ff59c8bf06abd6dea256ae82cfc0e96a277c5f6e15e",
        "ChicagoRegional_net.tntp": "5134323ddb0a664d0265e45226250a55c6ce45055f7b4dd85638a7a1847bb0c2",
        "ChicagoRegional_node.tntp": "b993d56798822d3efe81db302d5b424274f63ac796c5a5ece0b445e5af13bbfe",
    },
}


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

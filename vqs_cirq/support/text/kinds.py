"""Recognition of files that a reader cannot take, to say what they are and how to convert them."""

from __future__ import annotations

import re

from vqs_cirq.support.text.fences import FENCE

MARKDOWN = (
    "Markdown, with a code fence that is never closed, several of them, or more than plain "
    "sentences outside. Keep only the lines inside one fence, and check that none is cut off."
)
_AS_TEXT = "Load it where it was made, and write an operator as text or a circuit as OpenQASM 3."
_PICTURE = "a picture. Write what it shows as text."
_COMPRESSED = "compressed. Unpack it first."
_PICKLE = f"a Python pickle, as QuTiP's qsave writes, and opening one can run code. {_AS_TEXT}"

# Binary formats, by their first bytes.
_BY_START = {
    b"QISKIT": (
        "a Qiskit QPY file. Convert it with "
        "qiskit.qasm3.dump(qiskit.qpy.load(file)[0], out), or give the circuit itself in Python."
    ),
    b"\x93NUMPY": "a NumPy array. In Python, numpy.load(path) serves as an operator or a start.",
    b"\x89HDF": "an HDF5 file. A MolecularData's or HamLib's is an operator: hamiltonian.file.",
    b"PK\x03\x04": (
        "a ZIP archive, such as a spreadsheet or an .npz file. Save a sheet as CSV, and "
        "unpack anything else."
    ),
    b"\xd0\xcf\x11\xe0": "an old Office document. Save it as CSV or as plain text.",
    b"{\\rtf": "a rich text document. Save it as plain text.",
    b"%PDF": "a PDF document. Copy what it states into a text file.",
    b"\x89PNG": _PICTURE,
    b"\xff\xd8\xff": _PICTURE,  # JPEG
    b"\x1f\x8b": _COMPRESSED,  # gzip
    b"BZh9": _COMPRESSED,  # bzip2
    b"\xfd7zXZ": _COMPRESSED,  # xz
    b"\x28\xb5\x2f\xfd": _COMPRESSED,  # Zstandard
    b"\x80\x02": _PICKLE,  # Protocols 2 to 5
    b"\x80\x03": _PICKLE,
    b"\x80\x04": _PICKLE,
    b"\x80\x05": _PICKLE,
}
# OpenFermion marshals a pair that starts with the name of the operator's class.
_MARSHALLED = re.compile(rb"[\x29\xa9]\x02..\w{4,7}Operator", re.DOTALL)

# Text formats, by a pattern that is searched after any leading comments. The first match counts.
_BY_PATTERN = {
    r'(?s)\A\s*+\{.*"nbformat"': f"a Jupyter notebook. {_AS_TEXT}",
    rf"(?m)^{FENCE}$": MARKDOWN,
    r"\A(?:import \w|from [\w.]++ import )": f"a Python program, and no file is run. {_AS_TEXT}",
    r"(?i)\AOPENQASM\b": "an OpenQASM circuit. Read it by load_circuit, or name it as ansatz.file.",
    r"\A(?:DECLARE \w++ (?:BIT|REAL)|DEFGATE )": "a Quil program. Export it as OpenQASM.",
    r"\A[0-9]{1,4}+[ \t]*+\n.*+\n[ \t]*+[A-Z][a-z]?(?:[ \t]++-?[0-9.]++){3}": (
        "a molecule's geometry. Compute its integrals with a program such as PySCF, and save them "
        "as an FCIDUMP."
    ),
    r"\AQuantum object:": "what QuTiP prints, which is rounded. Give the Qobj itself in Python.",
    r"(?i)\A[&$]\s*+FCI\b": "an FCIDUMP. Read it by load_operator, or name it as hamiltonian.file.",
    r'\A\{\s*+"format": "vqs-cirq ': (
        "a file that vqs-cirq stored. Read it by load_result, load_plan or load_calibration."
    ),
    r'\A\{\s*+"cirq_type"': (
        "Cirq's JSON. Name a circuit as ansatz.file, and an operator as hamiltonian.file."
    ),
    r"(?m)^\[(?:ansatz|evolve)\]": "a problem file. Read it by load_problem, or run it.",
    r"\A[-+(]{0,2}[0-9.]++[-+0-9.ej)]*+ \[?[XYZ\]]": (
        "an operator. Read it by load_operator, or name it as hamiltonian.file."
    ),
    r"(?m)^(?:ansatz|evolve|hamiltonian):": "YAML. Write TOML, as in vqs-cirq examples.",
    r"(?i)\A<(?:\?xml|!doctype|html)": "a web page or XML. Download the raw file instead.",
    r'\A\{\s*+"(?:version|name|qubits|couplers|hamiltonian|ansatz|evolve)"\s*+:': (
        "JSON. A problem or a device is written in TOML, as in vqs-cirq examples."
    ),
}
_FCIDUMP = re.compile(r"(?:\s++|[!#][^\n]*+)*+[&$]\s*+FCI\b", re.IGNORECASE)
_LEADING_COMMENTS = re.compile(r"(?:\s++|(?:#|//)[^\n]*+)*+")


def is_fcidump(text: str) -> bool:
    """Return whether the text starts as an FCIDUMP does."""
    return bool(_FCIDUMP.match(text))


def binary_kind(data: bytes) -> str | None:
    """Return the end of a sentence "It is …" about a file that is not text, with a remedy."""
    if _MARSHALLED.match(data):
        return "OpenFermion's binary format. Write it by save_operator(…, plain_text=True)."
    return next((kind for start, kind in _BY_START.items() if data.startswith(start)), None)


def text_kind(text: str) -> str | None:
    """Return the end of a sentence "It is …" about a text that a reader has refused."""
    body = _LEADING_COMMENTS.sub("", text, count=1)
    return next((kind for pattern, kind in _BY_PATTERN.items() if re.search(pattern, body)), None)

"""Readers that turn quimb's and TeNPy's states into matrix product states."""

from __future__ import annotations

import math
from collections import defaultdict
from collections.abc import Mapping, Sequence
from typing import Any

import networkx as nx
import numpy as np

from vqs_cirq.model.foreign import is_from
from vqs_cirq.simulators.tensors.mps import Mps, Truncation, rescale
from vqs_cirq.support.errors import VqsError

# The truncation that keeps a user's state whole: it drops only rounding, and holds any 24 qubits.
WHOLE = Truncation(bond=1 << 12, cutoff=1e-15)
# The most entries of a tensor through which a network is contracted. A judgement: half a gigabyte.
_MOST_ENTRIES = 1 << 25
# The most sites on which a deep network is contracted at once, to its amplitudes. A judgement: they
# take 64 MB.
_WIDEST_VECTOR = 22
# The bond dimension while a permuted chain is sorted. A judgement: far above what a fit can use.
_SORTING_BOND = 512


def read_network(source: Any) -> Mps | None:
    """Return the normalised state, if the source is one of quimb or of TeNPy."""
    if is_from("quimb", source, "Circuit", "CircuitBase"):
        source = source.psi
    if is_from("quimb", source, "TensorNetwork"):
        return _read_quimb(source)
    if is_from("tenpy", source, "MPS"):
        return _read_tenpy(source)
    return None


def _read_quimb(network: Any) -> Mps:
    is_vector = is_from("quimb", network, "TensorNetworkGenVector")
    outputs = [network.site_ind(site) for site in network.sites] if is_vector else []
    if not outputs or set(outputs) != set(network.outer_inds()):
        raise VqsError(
            "This tensor network is no state, with one open index for each of its sites. Give a "
            "MatrixProductState, or the psi of a circuit."
        )
    _check_levels([network.ind_size(index) for index in outputs])
    hosted = _tensors_by_site(network, outputs)
    bonds = _bonds_between_sites(hosted, outputs)
    chain = _plain_chain(hosted, outputs, bonds)
    if chain is not None:
        return _normalise(chain)

    order, cut_bits = _narrowest_order(network, bonds, len(outputs))
    if len(outputs) < cut_bits and len(outputs) <= _WIDEST_VECTOR:
        all_on_first_site = [list(network), *([] for _ in outputs[1:])]
        return _normalise(_contract(all_on_first_site, outputs))
    if cut_bits > math.log2(_MOST_ENTRIES):
        raise _too_tangled()
    state = _normalise(_contract([hosted[k] for k in order], [outputs[k] for k in order]))
    state.truncation = WHOLE._replace(bond=_SORTING_BOND)
    state.sort_sites(order)
    return state


def _bonds_between_sites(
    hosted: Sequence[Sequence[Any]], outputs: Sequence[str]
) -> dict[str, set[int]]:
    """Return each index that several sites hold, with those sites."""
    holders = defaultdict(set)
    for site, tensors in enumerate(hosted):
        for tensor in tensors:
            for index in tensor.inds:
                holders[index].add(site)
    for site, index in enumerate(outputs):
        holders[index].add(site)
    return {index: sites for index, sites in holders.items() if len(sites) > 1}


def _plain_chain(
    hosted: Sequence[Sequence[Any]], outputs: Sequence[str], bonds: Mapping[str, set[int]]
) -> list[np.ndarray] | None:
    """Return the sites' tensors, if each site has one and is joined only to its neighbours."""
    # Entry k has the indices on the left of site k.
    cuts = [
        [index for index, ends in bonds.items() if ends == {site - 1, site}]
        for site in range(len(outputs) + 1)
    ]
    joins_neighbours = sum(map(len, cuts)) == len(bonds) and not bonds.keys() & set(outputs)
    if not joins_neighbours or any(len(tensors) != 1 for tensors in hosted):
        return None
    return [
        np.asarray(tensor.to_dense(cuts[site], [outputs[site]], cuts[site + 1]))
        for site, (tensor,) in enumerate(hosted)
    ]


def _narrowest_order(
    network: Any, bonds: Mapping[str, set[int]], sites: int
) -> tuple[list[int], float]:
    """Return the natural or Cuthill and McKee's order of the sites, and its widest cut in bits."""

    def widest_cut(order: Sequence[int]) -> float:
        place = np.argsort(order)
        bits = np.zeros(sites)
        for index, holders in bonds.items():
            ends = place[list(holders)]
            bits[ends.min() : ends.max()] += math.log2(network.ind_size(index))
        return float(bits.max())

    graph = nx.empty_graph(sites)
    graph.add_edges_from((min(holders), max(holders)) for holders in bonds.values())
    order = min(list(graph), list(nx.utils.cuthill_mckee_ordering(graph)), key=widest_cut)
    return order, widest_cut(order)


def _tensors_by_site(network: Any, outputs: Sequence[str]) -> list[list[Any]]:
    """Give each tensor to the site of its open index, or else to that of a neighbour."""
    site_of = {}
    for site, index in reversed(list(enumerate(outputs))):
        site_of.update(dict.fromkeys(network.ind_map[index], site))
    tagged = defaultdict(list)
    for site, name in enumerate(network.sites):
        for key in network.tag_map.get(network.site_tag(name), ()):
            tagged[key].append(site)
    site_of = {key: sites[0] for key, sites in tagged.items()} | site_of
    reached = list(site_of)
    for key in reached:
        for index in network.tensor_map[key].inds:
            for neighbour in network.ind_map[index]:
                if neighbour not in site_of:
                    site_of[neighbour] = site_of[key]
                    reached.append(neighbour)
    hosted: list[list[Any]] = [[] for _ in outputs]
    for key, tensor in network.tensor_map.items():
        hosted[site_of.get(key, 0)].append(tensor)
    return hosted


def _contract(hosted: Sequence[Sequence[Any]], outputs: Sequence[str]) -> list[np.ndarray]:
    """Sweep along the sites, and split one tensor of a chain off the network at each."""
    import quimb.tensor

    site_of = {index: site for site, index in enumerate(outputs)}
    # A tensor with several open indices is needed at the first of them.
    due: list[list[Any]] = [[] for _ in outputs]
    for site, tensors in enumerate(hosted):
        for tensor in tensors:
            open_sites = [site_of[index] for index in tensor.inds if index in site_of]
            due[min([site, *open_sites])].append(tensor)
    last_use = {}
    for site, tensors in enumerate(due):
        for tensor in tensors:
            last_use.update(dict.fromkeys(tensor.inds, site))
    last_use.update(site_of)
    left = quimb.tensor.rand_uuid()
    carried = quimb.tensor.Tensor(np.ones(1), [left])
    chain = []
    for site, (tensors, output) in enumerate(zip(due, outputs, strict=True)):
        part = quimb.tensor.TensorNetwork([carried, *tensors])
        later = [index for index in part.ind_map if last_use.get(index, site) > site]
        shape = [part.ind_size(index) for index in later]
        if 2 * part.ind_size(left) * math.prod(shape) > _MOST_ENTRIES:
            raise _too_tangled()
        joined = part.contract(output_inds=[left, output, *later], preserve_tensor=True)
        matrix = rescale(np.asarray(joined.to_dense([left, output], later), complex))
        isometry, rest = np.linalg.qr(matrix) if site < len(outputs) - 1 else (matrix, np.ones(1))
        chain.append(isometry.reshape(-1, 2, isometry.shape[1]))
        carried = quimb.tensor.Tensor(rest.reshape(-1, *shape), [left, *later])
    return chain


def _too_tangled() -> VqsError:
    return VqsError(
        "This tensor network has too many bonds across the chain to be contracted here. Compress "
        "it to a MatrixProductState in quimb first, or apply its gates with contract='swap+split'."
    )


def _read_tenpy(state: Any) -> Mps:
    """Read a finite state. A purification has two qubits a site: the site's, then its ancilla."""
    if state.bc != "finite":
        raise VqsError(f"The matrix product state is {state.bc}. Give a finite one.")
    # With no canonical form, the singular values mean nothing and the tensors are the state.
    form = None if any(form is None for form in state.form) else "B"
    legs = ["p", "q"] if is_from("tenpy", state, "PurificationMPS") else ["p"]
    _check_levels([site.dim for site in state.sites])
    chain = []
    for number, site in enumerate(state.sites):
        data = state.get_B(number, form).transpose(["vL", *legs, "vR"]).to_ndarray()
        # TeNPy sorts a site's states by their charge. Our 0 is spin up, or an empty mode.
        labels = site.state_labels
        place_of_zero = next((labels[name] for name in ("up", "empty", "vac") if name in labels), 0)
        if place_of_zero != 0:
            data = np.flip(data, tuple(range(1, 1 + len(legs))))
        if len(legs) == 2:
            chain.append(np.eye(2 * len(data)).reshape(len(data), 2, -1))
        chain.append(data.reshape(-1, *data.shape[-2:]))
    return _normalise(chain)


def _check_levels(levels: Sequence[int]) -> None:
    for count in levels:
        if count != 2:
            raise VqsError(f"The matrix product state has a site of {count} levels. Give qubits.")


def _normalise(chain: Sequence[np.ndarray]) -> Mps:
    with np.errstate(all="ignore"):
        scaled = (rescale(tensor)[:, :, None] for tensor in chain)
        state = Mps([tensor / np.linalg.norm(tensor) for tensor in scaled], WHOLE)
    if not all(np.isfinite(tensor).all() for tensor in state.tensors):
        raise VqsError("The matrix product state is zero, or not finite. Give one with a norm.")
    return state

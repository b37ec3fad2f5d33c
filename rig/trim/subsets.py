"""Which few parts can undo the most, to first order."""

from collections.abc import Iterator, Mapping

import numpy as np

from designs.arrays import Complexes

_WIDTH = 30


def growing_subsets(
    moves: Mapping[str, Complexes], wanted: Complexes, stay: float
) -> Iterator[tuple[float, list[tuple[str, ...]]]]:
    """For one part, then two, and so on: the sum of squares that is left, and the best subsets, by a beam search.

    `moves` is each part's effect, each row of `wanted` is an error to undo, and `stay` is the price of a move.
    """
    names, rows = list(moves), np.array(list(moves.values()))
    normal = (rows @ rows.conj().T).real + stay * np.eye(len(rows))
    moments = (rows.conj() @ wanted.T).real
    # Each subset carries the normal equations with its own parts eliminated, so every next part is priced at once.
    beam = [(float((np.abs(wanted) ** 2).sum()), frozenset[int](), normal, moments)]
    for _ in names:
        grown: dict[frozenset[int], tuple[float, int, int]] = {}
        for place, (left, subset, normal, moments) in enumerate(beam):
            gains = (moments**2).sum(axis=1) / np.maximum(np.diag(normal), stay)
            for k in sorted(set(range(len(names))) - subset):
                grown.setdefault(subset | {k}, (left - float(gains[k]), place, k))
        parents, beam = beam, []
        for subset, (left, place, k) in sorted(grown.items(), key=lambda item: item[1])[:_WIDTH]:
            _, _, normal, moments = parents[place]
            column = normal[:, [k]] / max(normal[k, k], stay)
            beam.append((left, subset, normal - column * normal[k], moments - column * moments[k]))
        yield beam[0][0], [tuple(names[k] for k in sorted(subset)) for _, subset, _, _ in beam]

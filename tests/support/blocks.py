"""A steady block, -lap u + v du/dx + 10 u = f on the unit cube with a Gaussian f."""

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import spsolve

from bvqpco_hw import KroneckerProblem
from bvqpco_hw.problems.system import LinearSystem
from bvqpco_hw.problems.tensors import KroneckerSum, ProductSum


def block_system(cells, *, width=0.15, centre=(0.4, 0.55, 0.5), velocity=0.0, mean=False):
    """Its first output is <f, u>, and with `mean` its second is u's."""
    second = cells**2 * (2 * np.eye(cells) - np.eye(cells, k=1) - np.eye(cells, k=-1))
    second[[0, -1], [0, -1]] += cells**2
    first = velocity * cells / 2 * (np.eye(cells, k=1) - np.eye(cells, k=-1))
    own = [second + first + 10 * np.eye(cells), second, second]
    terms = [
        [own[a] if a == b else np.eye(cells) for b in range(len(centre))]
        for a in range(len(centre))
    ]
    places = (np.arange(cells) + 0.5) / cells
    source = ProductSum.from_terms(
        [(1, [np.exp(-((places - c) ** 2) / width**2 / 2) for c in centre])]
    )
    uniform = ProductSum.from_terms([(1, [np.ones(cells) / cells] * len(centre))])
    return LinearSystem(
        KroneckerSum(tuple((1.0, tuple(map(sparse.csr_array, term))) for term in terms)),
        source,
        ProductSum.stack([source, uniform][: 1 + mean]),
        ProductSum.zeros(source.shape),
        (np.arange(cells),) * len(centre),
    )


def exact_outputs(system):
    return system.outputs @ spsolve(system.matrix.tocsc(), system.rhs)


def separable_outputs(system):
    """The same from each axis's eigenvectors, for a `block_system` too large to factorise."""
    rates, loads = np.zeros(1), np.ones((1, 1))
    for axis, (_, term) in enumerate(system.operator.terms):
        values, vectors = np.linalg.eig(term[axis].toarray())
        own = system.functionals.factors[axis] @ vectors
        own = own * np.linalg.solve(vectors, system.source.factors[axis][0])
        rates = np.add.outer(rates, values).ravel()
        loads = (loads[:, :, None] * own[:, None]).reshape(len(own), -1)
    return (system.functionals.coefficients @ loads @ (1 / rates)).real


def block_campaign(cells, *, point=None, **options):
    """The same block with a decay to design, which adds to the 10."""
    system, names = block_system(cells, **options), "xyz"
    terms = [(1.0, {names[a]: term[a]}) for a, (_, term) in enumerate(system.operator.terms)]
    source = [
        (1.0, {name: own[0] for name, own in zip(names, system.source.factors, strict=False)})
    ]
    spot = {name: np.eye(cells)[place] for name, place in zip(names, point or (), strict=False)}
    problem = KroneckerProblem(
        axes=dict.fromkeys(names[: len(terms)], cells),
        matrix=[*terms, (lambda design: design["c"], {})],
        rhs=source,
        outputs={"hot": source} | ({"point": [(1.0, spot)]} if point else {}),
        objective=lambda outputs, design: outputs["hot"],
    )
    return {"problem": problem, "design": {"c": [0.0, 5.0]}}

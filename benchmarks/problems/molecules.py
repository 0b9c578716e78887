"""Molecules whose bonds twist rigidly, with RDKit's MMFF94 energy. Angles are in degrees."""

import json
from functools import cache
from pathlib import Path

import numpy as np
from scipy.optimize import minimize

# name: (SMILES, the bonds that twist, the energy in kcal/mol within which conformers are wanted)
TUNED_ON = {
    "dipeptide": ("CC(=O)N[C@@H](C)C(=O)NC", [(3, 4), (4, 6)], 8.0),
    "butanol": ("CCCCO", [(1, 2), (2, 3), (3, 4)], 1.5),
    "cysteine": ("N[C@@H](CS)C(=O)O", [(0, 1), (1, 2), (2, 3), (1, 4), (4, 6)], 2.5),
}
HELD_OUT = {
    "pentane": ("CCCCC", [(1, 2), (2, 3)], 4.0),
    "ethanolamine": ("NCCO", [(0, 1), (1, 2), (2, 3)], 4.0),
    "beta-alanine": ("NCCC(=O)O", [(0, 1), (1, 2), (2, 3), (3, 5)], 2.0),
}
MOLECULES = TUNED_ON | HELD_OUT
KNOWN = Path(__file__).with_name("conformers.json")
DESCENTS = 200  # for each torsion, to find the true conformers


class Molecule:
    """Calling it gives the energy and its gradient."""

    def __init__(self, name: str) -> None:
        from rdkit import Chem
        from rdkit.Chem import AllChem

        smiles, bonds, self.within = MOLECULES[name]
        self.name, self.dim = name, len(bonds)
        self._molecule = molecule = Chem.AddHs(Chem.MolFromSmiles(smiles))
        AllChem.EmbedMolecule(molecule, randomSeed=1)
        AllChem.MMFFOptimizeMolecule(molecule, maxIters=2000)
        properties = AllChem.MMFFGetMoleculeProperties(molecule)
        self._field = AllChem.MMFFGetMoleculeForceField(molecule, properties)
        self._set = Chem.rdMolTransforms.SetDihedralDeg
        steps = Chem.GetDistanceMatrix(molecule)
        self._ends = np.array(bonds).T
        self._turning = np.array([steps[b] < steps[a] for a, b in bonds], float)
        self._dihedrals = []
        for (a, b), turning in zip(bonds, self._turning > 0, strict=True):
            before, after = (steps[a] == 1) & ~turning, (steps[b] == 1) & turning
            self._dihedrals.append((int(before.argmax()), a, b, int(after.argmax())))

    def __call__(self, angles: np.ndarray) -> tuple[float, np.ndarray]:
        conformer = self._molecule.GetConformer()
        for atoms, angle in zip(self._dihedrals, angles, strict=True):
            self._set(conformer, *atoms, float(angle))
        atoms = conformer.GetPositions()
        flat = atoms.ravel().tolist()
        energy, slopes = (
            self._field.CalcEnergy(flat),
            np.reshape(self._field.CalcGrad(flat), (-1, 3)),
        )
        # The torque about each bond, on the atoms that turn with it.
        first, second = atoms[self._ends]
        torques = self._turning @ np.cross(atoms, slopes) - np.cross(second, self._turning @ slopes)
        axes = (second - first) / np.linalg.norm(second - first, axis=1, keepdims=True)
        return energy, np.radians((torques * axes).sum(axis=1))

    def is_near_a_minimum(self, angles: np.ndarray, accuracy: float) -> bool:
        """By a descent from there, for a conformer so slight that the known ones may lack it."""
        box = np.add.outer(angles, np.array([-1, 1]) * 2 * accuracy * 360 * self.dim**0.5)
        options = {"ftol": 1e-15, "gtol": 1e-8}
        end = minimize(self, angles, jac=True, bounds=box, options=options).x
        return bool(apart([end], [angles])[0, 0] <= accuracy)


def apart(a: np.ndarray, b: np.ndarray) -> np.ndarray:
    """(m, k): the distances around the circles, as shares of the box's diagonal."""
    turns = (np.asarray(a)[:, None] - b) / 360
    return np.sqrt(((turns - np.rint(turns)) ** 2).mean(axis=2))


@cache
def conformers(name: str) -> tuple[np.ndarray, int]:
    """All of them, lowest first, and how many are wanted. Delete the file to find them anew."""
    known = json.loads(KNOWN.read_text()) if KNOWN.exists() else {}
    if name not in known:
        known[name] = _descend_everywhere(Molecule(name))
        lines = [f"{json.dumps(key)}: {json.dumps(rows)}" for key, rows in known.items()]
        KNOWN.write_text("{\n" + ",\n".join(lines) + "\n}\n")
    rows = np.array(known[name])
    return rows[:, 1:], int((rows[:, 0] <= rows[0, 0] + MOLECULES[name][2]).sum())


def _descend_everywhere(molecule: Molecule) -> list[list[float]]:
    rows = np.empty((0, 1 + molecule.dim))
    for start in np.random.default_rng(0).uniform(0, 360, (DESCENTS * molecule.dim, molecule.dim)):
        end = minimize(molecule, start, jac=True, options={"gtol": 1e-7})
        if np.abs(end.jac).max() < 1e-5 and (apart([end.x], rows[:, 1:]) > 0.003).all():
            rows = np.vstack([rows, [end.fun, *(end.x + 180) % 360 - 180]])
    return rows[rows[:, 0].argsort()].round(3).tolist()

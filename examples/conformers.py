"""The conformers of 1-propanol: three settings of each of its two torsions.

The bonds twist rigidly, and RDKit's MMFF94 force field gives the energy and the
forces. It needs the extra: pip install "surrogate-multimodal[rdkit]".
"""

import numpy as np
from rdkit import Chem
from rdkit.Chem import AllChem, rdMolTransforms

from surrogate_multimodal import Variable, find_optima

SMILES = "CCCO"
TORSIONS = {"C-C-C-O": (0, 1, 2, 3), "C-C-O-H": (1, 2, 3, 11)}  # atoms, with hydrogens added

molecule = Chem.AddHs(Chem.MolFromSmiles(SMILES))
AllChem.EmbedMolecule(molecule, randomSeed=1)
AllChem.MMFFOptimizeMolecule(molecule)
field = AllChem.MMFFGetMoleculeForceField(molecule, AllChem.MMFFGetMoleculeProperties(molecule))
bonds_apart = Chem.GetDistanceMatrix(molecule)


def energy(**angles: float) -> tuple[float, np.ndarray]:
    """In kcal/mol, and its slope for each degree: the torque about each bond."""
    conformer = molecule.GetConformer()
    for name, atoms in TORSIONS.items():
        rdMolTransforms.SetDihedralDeg(conformer, *atoms, angles[name])
    places = conformer.GetPositions()
    value = field.CalcEnergy(places.ravel().tolist())
    slopes, torques = np.reshape(field.CalcGrad(places.ravel().tolist()), (-1, 3)), []
    for _, a, b, _ in TORSIONS.values():
        turning, axis = bonds_apart[b] < bonds_apart[a], places[b] - places[a]
        moment = np.cross(places[turning] - places[b], slopes[turning]).sum(axis=0)
        torques.append(moment @ axis / np.linalg.norm(axis))
    return value, np.radians(torques)


bounds = {name: Variable(-180, 180, periodic=True, unit="°") for name in TORSIONS}
result = find_optima(energy, bounds, jac=True, within=2.0, budget=90, seed=0)
print(result)

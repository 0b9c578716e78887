"""A surrogate run, then thousands of descents on its model: on a GPU where there is one."""

import torch

from surrogate_multimodal import find_optima, problems

device = "cuda" if torch.cuda.is_available() else "cpu"
problem = problems.get("camel")
result = find_optima(problem, problem.bounds, budget=100, seed=0, device=device)
print(result)

# Tensors stay on the device, and all the starts advance together.
low, high = torch.tensor(problem.bounds, dtype=torch.float64, device=device).T
starts = low + (high - low) * torch.rand(4096, 2, dtype=torch.float64, device=device)
ends = result.surrogate.descend(starts)
nearest = torch.cdist(ends, torch.tensor(result.xl, device=device)).argmin(dim=1)
print(f"On {ends.device}, the starts drained to each optimum:", nearest.bincount().tolist())

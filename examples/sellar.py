"""The Sellar problem in OpenMDAO. Beside its well-known optimum it has a second, at z[0] < 0."""

import numpy as np
import openmdao.api as om

from surrogate_multimodal.openmdao import OptimaDriver

problem = om.Problem(reports=False)
model = problem.model

cycle = model.add_subsystem("cycle", om.Group(), promotes=["*"])
first = om.ExecComp("y1 = z[0]**2 + z[1] + x - 0.2 * y2", z=np.ones(2))
second = om.ExecComp("y2 = abs(y1)**0.5 + z[0] + z[1]", z=np.ones(2))
cycle.add_subsystem("first", first, promotes=["*"])
cycle.add_subsystem("second", second, promotes=["*"])
cycle.nonlinear_solver = om.NonlinearBlockGS(maxiter=50, iprint=-1, err_on_non_converge=True)
cost = om.ExecComp("cost = x**2 + z[1] + y1 + exp(-y2)", z=np.ones(2))
model.add_subsystem("objective", cost, promotes=["*"])

model.add_design_var("z", lower=np.array([-10, 0]), upper=10)
model.add_design_var("x", lower=0, upper=10)
model.add_objective("cost")
model.add_constraint("y1", lower=3.16)
model.add_constraint("y2", upper=24)

problem.driver = OptimaDriver(budget=120, seed=0)
problem.setup()
problem.set_val("z", [5, 2])
problem.run_driver()

result = problem.driver.search_result
print(result)
print("The model is now at z =", problem.get_val("z"))

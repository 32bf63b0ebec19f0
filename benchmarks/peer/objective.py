import numpy as np
from benchopt import BaseObjective


class Objective(BaseObjective):
    name = "squared error"
    sampling_strategy = "run_once"

    def set_data(self, observe, f):
        self.observe, self.f = observe, f

    def get_objective(self):
        return {"observe": self.observe}

    def evaluate_result(self, coefficients):
        padded = np.pad(coefficients, (0, len(self.f) - len(coefficients)))
        return {"value": float(np.sum((padded - self.f) ** 2))}

    def get_one_result(self):
        return {"coefficients": np.zeros(1)}

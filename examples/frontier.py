"""A long-only efficient frontier. Each portfolio starts from the one before."""

import matplotlib.pyplot as plt
import numpy as np

from extrapipm import QuadraticProgram

ASSETS, CAP = 60, 0.2
rng = np.random.default_rng(1)
loadings = rng.normal([0.13, 0, 0, 0], [0.05, 0.05, 0.04, 0.03], (ASSETS, 4))
covariance = loadings @ loadings.T + np.diag(rng.uniform(0.08, 0.22, ASSETS) ** 2)
returns = 0.02 + 0.4 * loadings[:, 0] + rng.normal(0, 0.012, ASSETS)
appetites = np.geomspace(0.01, 4, 50)

# Minimize variance / 2 - appetite * return, with weights that sum to 1.
qp = QuadraticProgram(covariance, -returns, Aeq=np.ones((1, ASSETS)), beq=[1], lb=0, ub=CAP)
results = []
for appetite in appetites:
    qp.update(f=-appetite * returns)
    results.append(qp.solve())

weights = np.array([result.x for result in results])
risk = np.sqrt(np.sum(weights @ covariance * weights, axis=1))
print(f"{len(results)} portfolios in {sum(r.nfactor for r in results)} factorizations")

figure, (curve, mix) = plt.subplots(1, 2, figsize=(9, 3.4), layout="constrained")
curve.plot(risk, weights @ returns, ".-", label="frontier")
curve.plot(np.sqrt(np.diag(covariance)), returns, ".", color="0.6", label="assets")
curve.set(xlabel="risk", ylabel="expected return")
curve.legend()
held = [i for i in np.argsort(-returns) if weights[:, i].max() > 1e-6]
mix.stackplot(risk, weights[:, held].T, colors=plt.cm.tab20.colors)
mix.set(xlabel="risk", ylabel="weights", xlim=(risk[0], risk[-1]), ylim=(0, 1))

if __name__ == "__main__":
    figure.savefig("frontier.png")

"""Model predictive control of a cart, with limits on its force and its speed."""

import matplotlib.pyplot as plt
import numpy as np

from extrapipm import QuadraticProgram

DT, HORIZON, MAX_FORCE, MAX_SPEED, EFFORT = 0.1, 30, 1.0, 0.8, 0.05

# The speeds and places that the forces u add over the horizon are to_speed @ u and to_place @ u.
to_speed = DT * np.tri(HORIZON)
to_place = to_speed @ to_speed
ahead = DT * np.arange(1, HORIZON + 1)
H = to_place.T @ to_place + EFFORT * np.eye(HORIZON)
A = np.vstack([to_speed, -to_speed])
qp = QuadraticProgram(H, np.zeros(HORIZON), A, np.ones(2 * HORIZON), lb=-MAX_FORCE, ub=MAX_FORCE)

time = DT * np.arange(140)
goals = np.where(time < 7, 3.0, 1.0)
place, speed, history = 0.0, 0.0, []
for goal in goals:
    miss = place + speed * ahead - goal  # if the cart were left to coast
    qp.update(f=to_place.T @ miss, b=np.repeat([MAX_SPEED - speed, MAX_SPEED + speed], HORIZON))
    result = qp.solve()
    if not result.success:
        raise RuntimeError(result.message)
    force = result.x[0]
    speed += DT * force
    place += DT * speed
    history.append((place, speed, force, result.nfactor))

places, speeds, forces, factorizations = np.transpose(history)
print(f"{factorizations.mean():.1f} factorizations for each control step")

figure, axes = plt.subplots(1, 3, figsize=(9, 2.8), layout="constrained")
for panel, values, name in zip(
    axes, (places, speeds, forces), ("place", "speed", "force"), strict=True
):
    panel.plot(time, values)
    panel.set(xlabel="time", title=name)
axes[0].plot(time, goals, "k:")
axes[1].hlines([-MAX_SPEED, MAX_SPEED], 0, time[-1], "C3", "dashed", linewidth=1)
axes[2].hlines([-MAX_FORCE, MAX_FORCE], 0, time[-1], "C3", "dashed", linewidth=1)

if __name__ == "__main__":
    figure.savefig("mpc.png")

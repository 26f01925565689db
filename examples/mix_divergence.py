"""MIX-I diverges under its published condition, M ≻ AᴴΘA + BᴴΓB and Ω ≻ Θ. The derived one catches it."""

import argparse

import matplotlib.pyplot as plt
import numpy as np

import opsplit as ops

parser = argparse.ArgumentParser(description=__doc__)
parser.add_argument("output", nargs="?", default="mix_divergence.png", help="the picture to write")
parser.add_argument("--small", action="store_true", help="run a small instance")
args = parser.parse_args()

figure, (left, right) = plt.subplots(1, 2, figsize=(10, 3.8), layout="constrained")
print(ops.scheme("MIX-I").certify(), end="\n\n")


def mix(M: float, Omega: float) -> ops.Scheme:
    """The scalar problem f = g = h = 0, A = 1 and B = 0, with Γ = Θ = 1."""
    zero, one = ops.Zero(), np.ones((1, 1))
    return ops.scheme("MIX-I", f=zero, g=zero, h=zero, A=one, B=0 * one, M=M, Omega=Omega, Gamma=1, Theta=1)


for value, colour in ((1.1, "C3"), (2.1, "C0")):
    scheme = mix(value, value)
    certificate = scheme.certify()
    print(f"M = Ω = {value}", certificate, sep="\n", end="\n\n")
    c, violations = tuple(np.array([entry]) for entry in (1.0, 0.0, 0.0, 0.0)), []
    for _ in range(10 if args.small else 20):
        x, a, _, p = c = scheme.step(c)
        violations.append(np.hypot(x - a, p)[0])
    left.semilogy(violations, color=colour, label=f"M = Ω = {value}: {certificate.verdict}")
    right.plot(value, value, "o", color=colour, zorder=3)
left.set(xticks=range(0, 20, 5), xlabel="iteration", ylabel="‖(Ax − a, p)‖", title="Both meet the published condition")
left.legend(frameon=False)

Omega = np.linspace(1.001, 4, 400)
right.fill_between(Omega, 1, 4, color="mistyrose", label="published: M > 1, Ω > 1")
right.fill_between(Omega, np.minimum(Omega / (Omega - 1), 4), 4, color="lightblue", label="derived: M > Ω/(Ω − 1)")
right.set(xlabel="Ω", ylabel="M", xlim=(0.5, 4), ylim=(0.5, 4), title="The two conditions")
right.legend(loc="upper right")
figure.savefig(args.output)

"""From arrays of phasors to a plot of each reactance, with its interval, against the truth."""

import sys
from pathlib import Path

import matplotlib.pyplot as plt

import gridid

# Your own arrays go here. These are a simulated week with the noise of a micro-PMU.
week = gridid.simulate(Path(__file__).with_name("feeder.dss"), samples=7 * 1440, noise=1e-4)
nodes = week.recording.nodes
time, v, i = week.recording.to_arrays()

found = gridid.identify(gridid.Recording(nodes, v, i, time))
print(found)

keys = ["from", "to", "phase_i", "phase_j"]
both = found.model.impedances.merge(week.truth.impedances, on=keys, suffixes=("", "_true"))
own = both.query("phase_i == phase_j and status == 'estimated'")
plt.errorbar(own["x_ohm_true"], own["x_ohm"], 1.96 * own["x_se"], fmt=".")
plt.axline((0, 0), slope=1, color="grey", linewidth=0.5)
plt.xlabel("True reactance (Ω)")
plt.ylabel("Learned, with its 95% interval (Ω)")
plt.savefig(sys.argv[1] if len(sys.argv) > 1 else "reactances.png")

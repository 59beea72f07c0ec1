"""The figures that the paper prints."""

# Nodes, rank of V, share of zeros, largest entry.
PROPERTIES = {
    "13-bus": (35, 27, "81.63%", "1e7"),
    "34-bus": (95, 84, "91.72%", "402.1"),
    "37-bus": (117, 109, "92.47%", "1012.5"),
    "123-bus": (275, 254, "97.39%", "1e6"),
}

# M1 and M2 over Y22.
ERRORS = {
    "13-bus": {"lasso": ("4.70", "4.71"), "adaptive-lasso": ("1.69", "1.77")},
    "34-bus": {"lasso": ("240.51", "602.89"), "adaptive-lasso": ("3.08", "0.37")},
    "37-bus": {"lasso": ("28.70", "65.48"), "adaptive-lasso": ("2.71", "2.67")},
}
ERRORS_WITH_SUBSTATION = ("< 0.01", "< 0.01")

# M1 and M2 of the change of Y.
CHANGE_ERRORS = {"13-bus switching": ("0.17", "0.10"), "123-bus switching": ("< 0.1", "< 0.1")}
CHANGE_SAMPLES = 23

function count(number, one, many = `${one}s`) {
  return `${number} ${number === 1 ? one : many}`;
}

/** The tone and the headline. */
function judge(data) {
  const { summary, branches } = data;
  if (data.command === "monitor") {
    const located = `${count(summary.located, "event")} located`;
    if (summary.unexplained > 0) return ["bad", `${located}, and ${summary.unexplained} unexplained: the model may be out of date`];
    return [summary.sensor_problems > 0 ? "doubt" : "good", `${located}, and none unexplained`];
  }
  if (data.plan) return ["good", `Sensors at ${data.plan.sensors.join(", ")} tell ${count(data.plan.counts.at(-1), "place")} apart`];
  if (data.command === "update") {
    if (!summary.explained) return ["bad", "These changes do not explain the recording, so some may be wrong"];
    const changes = summary.changes.length;
    return ["good", changes ? `With ${count(changes, "change")}, the model explains the recording` : "The model explains the recording as it was"];
  }
  if (summary.regression) return ["doubt", "A regression as in the paper: it has no standard errors, and noise biases it"];
  const weak = branches.filter((branch) => branch.status !== "estimated" || isDoubtful(branch)).length;
  const fit = summary.residual > 3 * summary.noise + 1e-6 ? "The model leaves more than noise" : "The model fits to the noise";
  if (data.meters) {
    const sure = metersIn(data).filter((meter) => meter.confidence >= 0.9).length;
    return [fit.includes("more") || sure < data.meters.length ? "doubt" : "good", `${fit}, and ${sure} of ${count(data.meters.length, "terminal")} have a sure phase`];
  }
  if (weak === 0) return [fit.includes("more") ? "doubt" : "good", `${fit}, and every branch is resolved`];
  return [2 * weak > branches.length ? "bad" : "doubt", `${fit}, but ${weak} of ${count(branches.length, "branch", "branches")} ${weak === 1 ? "is" : "are"} not fully resolved`];
}

function verdict(data) {
  const { summary } = data;
  const [tone, headline] = judge(data);
  const figures = [
    [new Set(data.nodes.map((node) => node.slice(0, -2))).size, "buses"],
    [data.branches.length, "branches"],
    [summary.samples, "samples"],
    [summary.noise === undefined ? undefined : digits(summary.noise, 2), "per unit of noise"],
    [summary.residual === undefined ? undefined : digits(summary.residual, 2), "per unit of voltage error"],
  ].filter(([value]) => value !== undefined);
  const cautions = [...(summary.notices ?? [])];
  if (summary.sensor_problems > 0) cautions.push(`${count(summary.sensor_problems, "sensor problem")}: see the events`);
  if (data.command !== "identify") {
    const weak = data.branches.filter((branch) => branch.status !== "estimated").length;
    if (weak > 0) cautions.push(`${count(weak, "branch has", "branches have")} an impedance that is not estimated`);
  }
  return element(
    "section", { id: "verdict", className: `verdict ${tone}` },
    element("h2", {}, headline),
    figureRow(figures),
    cautions.length ? element("h3", {}, "What not to trust, and what was assumed") : null,
    element("ul", {}, ...cautions.map((text) => element("li", {}, text))),
  );
}

{
  const data = JSON.parse(document.getElementById("data").textContent);
  const layout = layOut(data);
  const sections = [
    verdict(data), meterTable(data), changeTable(data), diagram(data, layout), operationChart(data), branchTable(data),
    heatMap(data, layout), residualChart(data), sensorTable(data),
  ];
  document.getElementById("report").replaceChildren(
    element("h1", {}, `gridid ${data.version} · ${data.command}`), ...sections.filter(Boolean));
}

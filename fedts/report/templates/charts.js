"use strict";
// Draws the figures that the page holds as JSON, and keeps every chart as wide as its place.
const draw = (() => {
  const axis = {
    automargin: true, fixedrange: true, zeroline: false, zerolinecolor: "#66717e",
    gridcolor: "#e9ecf0", linecolor: "#b9c1cb", title: { standoff: 8, font: { size: 12 } },
  };
  const template = {
    layout: {
      font: { family: getComputedStyle(document.body).fontFamily, size: 12, color: "#46515e" },
      margin: { l: 8, r: 10, t: 8, b: 8 },
      xaxis: { ...axis, showgrid: false, showline: true, ticks: "outside", tickcolor: "#b9c1cb" },
      yaxis: { ...axis, ticklabelstandoff: 4 },
      legend: { orientation: "h", x: 0, y: 1.02, yanchor: "bottom", traceorder: "normal" },
      hovermode: "x unified",
      dragmode: false,
    },
  };
  const charts = new Map();

  function draw(place, figure) {
    charts.set(place, figure);
    if (!place.clientWidth) return;
    const layout = { ...structuredClone(figure.layout), template, width: place.clientWidth };
    Plotly.react(place, figure.data, layout, { displayModeBar: false, showTips: false });
  }

  function fit() {
    for (const [place, figure] of charts) {
      if (place.layout?.width !== place.clientWidth) draw(place, figure);
    }
  }

  const definitions = document.getElementById("definitions");
  function printing(on) {
    document.body.classList.toggle("printing", on);
    if (on && definitions) definitions.open = true;
    fit();
  }

  for (const source of document.querySelectorAll("[data-figure]")) {
    draw(document.getElementById(source.dataset.figure), JSON.parse(source.textContent));
  }
  for (const link of document.querySelectorAll('a[href^="#define-"]')) {
    link.addEventListener("click", () => (definitions.open = true));
  }
  addEventListener("resize", fit);
  addEventListener("beforeprint", () => printing(true));
  addEventListener("afterprint", () => printing(false));
  return draw;
})();

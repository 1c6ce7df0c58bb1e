"use strict";
// The table of series and the forecast plots. Ids reach the page through textContent alone.
(() => {
  const PAGE = 10;
  const [FEATURED, PICKED] = [200, 340]; // heights
  const INK = "#1c2530";
  const byId = (id) => document.getElementById(id);
  const { table, plots, axes, first, parts, styles } = JSON.parse(byId("explorer").textContent);
  const ids = table.columns[0];
  const [picker, focus] = [byId("picker"), byId("focus")];

  function add(parent, tag, properties = {}) {
    return parent.appendChild(Object.assign(document.createElement(tag), properties));
  }

  function forecastFigure(row, model, models, height) {
    const plot = plots[row];
    const x = axes[plot.axis];
    const cut = x.length - plot.points[model].length;
    const ahead = x.slice(cut);
    const mode = ahead.length > 1 ? "lines" : "markers";
    const colour = styles[model].color;
    const band = (low, high, name, alpha) => {
      const trace = { x: ahead, y: high, name, mode: "lines", hoverinfo: "skip" };
      if (ahead.length === 1) {
        const line = { color: colour + alpha, width: 12 };
        return [{ ...trace, x: [ahead[0], ahead[0]], y: [low[0], high[0]], line }];
      }
      const edge = { ...trace, line: { width: 0 }, legendgroup: name };
      return [
        { ...edge, y: low, showlegend: false },
        { ...edge, fill: "tonexty", fillcolor: colour + alpha },
      ];
    };
    const [lo95, hi95, lo80, hi80] = plot.bounds[model];
    // A line cannot show a value that has no neighbour.
    const lone = plot.y.map((_, at) => (plot.y[at - 1] == null && plot.y[at + 1] == null ? 5 : 0));
    const data = [
      ...band(lo95, hi95, "95%", "22"),
      ...band(lo80, hi80, "80%", "33"),
      ...models.map((name) => ({
        x: ahead, y: plot.points[name], name, mode, legendrank: 2,
        line: { ...styles[name], width: name === model ? 2.2 : 1.5 },
      })),
      {
        x, y: plot.y, name: "Actual", mode: "lines+markers", legendrank: 1,
        line: { color: INK, width: 1.2 }, marker: { size: lone, opacity: 1, line: { width: 0 } },
      },
    ];
    const cutoff = {
      type: "line", x0: x[cut - 1], x1: x[cut - 1], yref: "paper", y0: 0, y1: 1,
      line: { color: "#66717e", width: 1 },
    };
    // Several models, or a narrow screen, need more of the width for the forecast.
    const back = models.length > 1 || innerWidth < 640 ? Math.max(ahead.length >> 1, 14) : cut;
    const xaxis = ahead.length > 1 ? { range: [x[Math.max(cut - back, 0)], x.at(-1)] } : {};
    const [legend, showlegend] = [{ tracegroupgap: 0 }, height === PICKED];
    return { data, layout: { height, xaxis, legend, showlegend, shapes: [cutoff] } };
  }

  const partCharts = parts.map((name) => {
    const cell = add(document.querySelector(".parts"), "div", { textContent: name });
    return add(cell, "div", { className: "chart", role: "img", ariaLabel: name });
  });

  function showPicked() {
    const [plot, model] = [plots[picker.value], focus.value];
    draw(byId("picked"), forecastFigure(picker.value, model, Object.keys(plot.points), PICKED));
    const own = plot.parts[model];
    byId("parts").hidden = !own;
    if (!own) return;
    const reach = 1.1 * own.slice(1).flat().reduce((a, b) => Math.max(a, Math.abs(b)), 0) || 1;
    own.forEach((y, at) => {
      const mode = y.length > 1 ? "lines" : "markers";
      const line = { color: styles[model].color, width: 1.6 };
      const yaxis = { nticks: 4, zeroline: true, zerolinecolor: "#b9c1cb" };
      Object.assign(yaxis, at ? { range: [-reach, reach] } : { rangemode: "tozero" });
      draw(partCharts[at], {
        data: [{ x: y.map((_, step) => step + 1), y, name: parts[at], mode, line }],
        layout: { height: 150, yaxis, xaxis: { nticks: 4, title: { text: "Steps ahead" } } },
      });
    });
  }

  const collator = new Intl.Collator(undefined, { numeric: true });
  const isText = table.titles.map((title) => title === "Series" || title === "Client");
  const view = { column: 0, sign: 1, page: 0, rows: [] };

  function selectRows() {
    const query = byId("search").value.trim().toLowerCase();
    const texts = table.columns.filter((_, at) => isText[at]);
    const values = table.columns[view.column];
    const order = isText[view.column] ? collator.compare : (a, b) => a - b;
    view.rows = [...ids.keys()]
      .filter((row) => texts.some((column) => column[row].toLowerCase().includes(query)))
      .sort((a, b) => {
        const [one, other] = [values[a], values[b]];
        if (one === null || other === null) return (one === null) - (other === null);
        return view.sign * order(one, other);
      });
    headings.forEach((heading, at) => {
      heading.ariaSort = at !== view.column ? null : view.sign > 0 ? "ascending" : "descending";
    });
    showPage(0);
  }

  function cellText(value, at) {
    if (isText[at]) return value;
    if (value === null) return "n/a";
    if (table.titles[at] !== "Change") return value.toFixed(3);
    return `${value < 0 ? "−" : "+"}${Math.abs(value).toFixed(1)}%`;
  }

  function showPage(page) {
    view.page = page;
    const [start, body] = [page * PAGE, byId("series").tBodies[0]];
    const shown = view.rows.slice(start, start + PAGE);
    body.replaceChildren();
    for (const row of shown) {
      const line = add(body, "tr");
      table.columns.forEach((column, at) => {
        const textContent = cellText(column[row], at);
        const cell = add(line, "td", isText[at] ? { title: textContent } : { className: "n" });
        if (at === 0 && row in plots) add(cell, "button", { textContent, onclick: () => pick(row) });
        else cell.textContent = textContent;
      });
    }
    const [from, to, all] = [start + 1, start + shown.length, view.rows.length];
    byId("shown").textContent = all ? `${from} to ${to} of ${all}` : "No series matches.";
    byId("previous").disabled = page === 0;
    byId("next").disabled = to >= all;
  }

  function pick(row) {
    picker.value = row;
    showPicked();
    byId("pickers").scrollIntoView();
  }

  const headings = table.titles.map((textContent, at) => {
    const heading = add(byId("series").tHead.rows[0], "th", { className: isText[at] ? "" : "n" });
    add(heading, "button", { textContent }).onclick = () => {
      Object.assign(view, { column: at, sign: view.column === at ? -view.sign : 1 });
      selectRows();
    };
    return heading;
  });

  const featured = document.querySelectorAll(".featured");
  featured.forEach((place, at) => {
    const subject = focus.options[0].value;
    draw(place, forecastFigure(first[at], subject, [subject], FEATURED));
  });
  const others = Object.keys(plots).map(Number).filter((row) => !first.includes(row));
  others.sort((a, b) => collator.compare(ids[a], ids[b]));
  [...first, ...others].forEach((row, at) => {
    const rank = at < featured.length ? ` (${["best", "median", "worst"][at]})` : "";
    add(picker, "option", { value: row, textContent: ids[row] + rank });
  });
  picker.selectedIndex = featured.length ? 1 : 0;
  picker.onchange = focus.onchange = showPicked;
  byId("search").oninput = selectRows;
  byId("previous").onclick = () => showPage(view.page - 1);
  byId("next").onclick = () => showPage(view.page + 1);
  showPicked();
  selectRows();
})();

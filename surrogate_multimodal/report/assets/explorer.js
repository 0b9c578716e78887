// The slice whose two inputs the reader picks, drawn by Plotly from the grids of explorer.py.
"use strict";

(() => {
  const NEAR = 0.1; // of each other input's range: an evaluation this near is drawn solid
  const MOST_POINTS = 1500; // of each kind; more would make the figure slow
  const LEVELS = 12;
  const NARROW = 480; // pixels
  const byId = (id) => document.getElementById(id);
  const data = JSON.parse(byId("slices").textContent);
  const { inputs } = data;
  const touch = matchMedia("(pointer: coarse)").matches;
  const [across, up, through, figure] = ["across", "up", "through", "slice"].map(byId);

  // Plotly reads tags, entities and $mathematics$ in its labels.
  const plain = (text, most = 40) =>
    (text.length > most ? `${text.slice(0, most - 1)}…` : text).replace(/[&<>$]/g, (c) => `&#${c.charCodeAt(0)};`);
  function rounded(value, digits) {
    const near = Number(value.toPrecision(digits));
    return Math.abs(near) >= 1e6 ? near.toExponential() : String(near);
  }
  const bytes = (text) => Uint8Array.from(atob(text), (c) => c.charCodeAt(0)).buffer;
  const named = (input, value) => input.names?.[input.levels.indexOf(value)] ?? rounded(value, 5);

  function share(input, value) {
    const scale = input.log ? Math.log : Number;
    return (scale(value) - scale(input.low)) / (scale(input.high) - scale(input.low));
  }

  let evaluated;
  function evaluations() {
    const levels = inputs.map((input) => input.names && new Map(input.names.map((n, i) => [n.trim(), input.levels[i]])));
    return (evaluated ??= report.rows.map((row) => {
      const texts = [...row.cells].map((cell) => cell.textContent.trim());
      const x = inputs.map((input, i) => levels[i]?.get(texts[input.cell]) ?? Number(texts[input.cell]));
      return { row, x, value: parseFloat(texts[1]), failed: row.classList.contains("failed") };
    }));
  }

  function isNear(x, centre, pair) {
    return inputs.every((input, i) => {
      if (pair.includes(i)) return true;
      const gap = Math.abs(share(input, x[i]) - share(input, centre[i]));
      return input.discrete ? gap === 0 : Math.min(gap, input.periodic ? 1 - gap : 1) <= NEAR;
    });
  }

  function gridOf(slice, i, j) {
    const start = slice?.starts[`${Math.min(i, j)} ${Math.max(i, j)}`];
    if (start === undefined) return null;
    slice.unpacked ??= [new Float32Array(bytes(slice.values)), new Float32Array(bytes(slice.errors)), new Int8Array(bytes(slice.verdicts))];
    const [x, y] = [slice.axes[i], slice.axes[j]];
    const at = (column, row) => start + (i < j ? row * x.length + column : column * y.length + row);
    const read = (array) => y.map((_, row) => x.map((_, column) => array[at(column, row)]));
    const values = read(slice.unpacked[0]).map((row) => row.map((v) => slice.offset + slice.scale * v));
    const errors = read(slice.unpacked[1]).map((row) => row.map((error) => slice.scale * error));
    return x.length > 2 && y.length > 2 ? { x, y, values, errors, verdicts: read(slice.unpacked[2]) } : null;
  }

  // Colours go by quantiles, denser near the best, so that huge values do not hide the basins.
  function colouring(values) {
    const order = values.filter(Number.isFinite).sort((a, b) => a - b);
    const shares = Array.from({ length: LEVELS + 1 }, (_, k) => k / LEVELS);
    const places = shares.map((s) => (data.maximize ? 1 - (1 - s) ** 1.5 : s ** 1.5));
    const knots = [...new Set(places.map((p) => order[Math.round(p * (order.length - 1))]))];
    const top = Math.max(knots.length - 1, 1);
    const size = Math.max(...knots.map(Math.abs)) / (knots.at(-1) - knots[0] || Infinity);
    const digits = 3 + Math.min(Math.floor(Math.log10(Math.max(size, 1))), 10);
    function level(value) {
      const k = Math.max(knots.findIndex((knot) => knot >= value), 1);
      return knots.length < 2 ? 0 : k - 1 + (value - knots[k - 1]) / (knots[k] - knots[k - 1]);
    }
    // On a phone the bar goes on top, as beside the slice it would take a third of the width.
    const narrow = figure.clientWidth < NARROW;
    const ticks = knots.map((_, k) => k).filter((k) => k % (narrow ? 4 : 2) === 0);
    const colorbar = {
      title: { text: plain(data.value), side: narrow ? "top" : "right" },
      orientation: narrow ? "h" : "v",
      tickvals: ticks,
      ticktext: ticks.map((k) => rounded(knots[k], digits)),
      thickness: 12,
      outlinewidth: 0,
    };
    return { level, top, digits, look: { colorscale: "Cividis", reversescale: !data.maximize, colorbar } };
  }

  function modelTraces(grid, i, j) {
    const { level, top, digits, look } = colouring(grid.values.flat());
    const base = { x: grid.x, y: grid.y, type: "heatmap", showlegend: false, hoverongaps: false };
    const tip = ({ x, y, pointNumber: [row, column] }) =>
      [
        `model of ${data.value}: ${rounded(grid.values[row][column], digits + 1)} ± ${rounded(grid.errors[row][column], 2)}`,
        `${inputs[i].title}: ${named(inputs[i], x)}`,
        `${inputs[j].title}: ${named(inputs[j], y)}`,
        ...[[], ["the model cannot tell whether this is feasible"], ["infeasible, or runs fail here"]][grid.verdicts[row][column] + 1],
      ].join("\n");
    const where = (cell) => grid.values.map((line, row) => line.map((value, column) => (Number.isFinite(value) ? cell(value, grid.verdicts[row][column]) : null)));
    const traces = [{ ...base, ...look, z: where(level), zmin: 0, zmax: top, hoverinfo: "none", tip }];
    const doubted = where((_, verdict) => (verdict < 0 ? null : verdict));
    if (doubted.some((row) => row.some((verdict) => verdict !== null))) {
      const colorscale = [[0, "rgba(204,121,167,0.8)"], [1, "rgba(232,232,232,0.85)"]];
      traces.push({ ...base, z: doubted, zmin: 0, zmax: 1, colorscale, showscale: false, hoverinfo: "skip" });
    }
    return traces;
  }

  function pointTrace(points, i, j, marker) {
    const step = Math.ceil(points.length / MOST_POINTS);
    const kept = points.filter((_, k) => k % step === 0);
    const [x, y] = [i, j].map((column) => kept.map((point) => point.x[column]));
    const tip = ({ pointNumber }) => report.describe(kept[pointNumber].row);
    const look = { type: "scatter", mode: "markers", hoverinfo: "none" };
    return { ...look, x, y, marker: typeof marker === "function" ? marker(kept) : marker, tip, thinned: step > 1 };
  }

  function evaluationTraces(centre, i, j, modelled) {
    const good = evaluations().filter((point) => !point.failed);
    const failed = pointTrace(evaluations().filter((point) => point.failed), i, j, { symbol: "x", size: 7, color: "#d55e00" });
    if (!modelled) {
      const { level, top, look } = colouring(good.map((point) => point.value));
      const marker = (kept) => ({ ...look, color: kept.map((p) => level(p.value)), cmin: 0, cmax: top, size: 7 });
      return [pointTrace(good, i, j, marker), failed];
    }
    const near = new Set(good.filter((point) => isNear(point.x, centre, [i, j])));
    return [
      pointTrace(good.filter((point) => !near.has(point)), i, j, { size: 4, color: "#888", opacity: 0.5 }),
      pointTrace([...near], i, j, { size: 6, color: "black", line: { color: "white", width: 0.7 } }),
      failed,
    ];
  }

  function optimaTrace(i, j, own) {
    const order = data.points.map((_, k) => k).sort((a, b) => (a === own) - (b === own) || b - a);
    const marked = (k) => k === own;
    const [x, y] = [i, j].map((column) => order.map((k) => data.points[k][column]));
    return {
      type: "scatter",
      mode: "markers+text",
      x,
      y,
      text: order.map((k) => data.marks[k]),
      textfont: { size: 11, color: order.map((k) => (marked(k) ? "white" : "black")) },
      marker: { size: 20, opacity: 1, color: order.map((k) => (marked(k) ? "black" : "white")), line: { width: 1.5, color: "#444" } },
      cliponaxis: false,
      hoverinfo: "none",
      order,
      tip({ pointNumber }) {
        const row = report.rowByNumber.get(data.rows[order[pointNumber]]);
        return row ? report.describe(row) : nameOf(order[pointNumber]);
      },
    };
  }

  // A model that holds over a small part of the range is shown close up.
  function axisOf(input, drawn) {
    const close = drawn && share(input, drawn.at(-1)) - share(input, drawn[0]) < 0.5;
    const ends = (close ? [drawn[0], drawn.at(-1)] : [input.low, input.high]).map(input.log ? Math.log10 : Number);
    const count = input.levels?.length ?? input.high - input.low + 1;
    const pad = input.discrete ? (ends[1] - ends[0]) / (2 * (count - 1)) : 0;
    const axis = { title: { text: plain(input.title) }, type: input.log ? "log" : "linear", automargin: true };
    Object.assign(axis, { range: [ends[0] - pad, ends[1] + pad], zeroline: false, exponentformat: "e", ticks: "outside" });
    if (input.names) {
      const every = (_, k) => k % Math.ceil(count / 12) === 0;
      return { ...axis, tickvals: input.levels.filter(every), ticktext: input.names.filter(every).map((n) => plain(n, 16)) };
    }
    if (input.periodic && !close) return { ...axis, tick0: input.low, dtick: (input.high - input.low) / 4, tickformat: ".4~g" };
    return (input.log ? ends[1] - ends[0] >= 2 && ends[1] - ends[0] < 9 : input.discrete && count <= 12) ? { ...axis, dtick: 1 } : axis;
  }

  const nameOf = (k) => data.names[k];

  let traces = [];
  function draw() {
    const [i, j, own] = [across, up, through].map((select) => Number(select.value));
    const grid = gridOf(data.through[own], i, j);
    const model = grid ? modelTraces(grid, i, j) : [];
    traces = [...model, ...evaluationTraces(data.points[own], i, j, grid), optimaTrace(i, j, own)];
    const notes = [
      !grid && "The page holds no model of this slice, so the evaluations are coloured by their values.",
      grid && `The other inputs are as at ${nameOf(own)}, the large black disc.`,
      grid && `Black dots are evaluations near this slice; grey ones${data.points.length > 1 ? ", and the white discs," : ""} lie off it.`,
      grid && "The figure is white where the local model does not hold.",
      model.length > 1 && "Grey areas break a limit, or runs fail there; in pink areas the model cannot tell.",
      traces.some((trace) => trace.thinned) && "Only some of the evaluations are drawn.",
      !touch && "Drag to zoom in, and double-click to zoom out.",
    ];
    byId("slice-note").textContent = notes.filter(Boolean).join(" ");
    const layout = {
      xaxis: axisOf(inputs[i], grid?.x),
      yaxis: axisOf(inputs[j], grid?.y),
      margin: { l: 50, r: 10, t: 15, b: 45 },
      font: { family: "system-ui, sans-serif", color: "#1a1a1a" },
      showlegend: false,
      hovermode: "closest",
      // On a touch screen a drag must still scroll the page.
      dragmode: touch ? false : "zoom",
      uirevision: `${i} ${j} ${own}`,
    };
    return Plotly.react(figure, traces, layout, { displayModeBar: false, responsive: true, showTips: false, doubleClick: "reset" });
  }

  [across, up].forEach((select, side) => {
    const other = side ? across : up;
    select.append(...inputs.map((input, i) => new Option(input.title, i)));
    select.value = select.dataset.was = data.first[side];
    select.addEventListener("change", () => {
      if (other.value === select.value) other.value = other.dataset.was = select.dataset.was;
      select.dataset.was = select.value;
      draw();
    });
  });
  through.append(...data.points.map((_, k) => new Option(nameOf(k), k)));
  through.parentNode.hidden = data.points.length === 1;
  through.addEventListener("change", () => (through.value < data.optima && data.optima > 1 ? report.choose(String(Number(through.value) + 1)) : draw()));
  const follow = () => {
    if (report.selected()) through.value = report.selected() - 1;
    return draw();
  };
  addEventListener("optimum", follow);
  byId("explorer").hidden = byId("landscape").hidden = false;
  follow().then(() => {
    figure.on("plotly_hover", ({ points: [point], event }) => report.showTip(traces[point.curveNumber].tip(point), event));
    figure.on("plotly_unhover", () => report.showTip());
    figure.on("plotly_click", ({ points: [point] }) => {
      const rank = traces[point.curveNumber].order?.[point.pointNumber] + 1;
      if (rank <= data.optima) report.choose(String(rank));
    });
  });
})();

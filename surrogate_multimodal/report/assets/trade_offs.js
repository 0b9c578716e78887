// Choosing a design from a trade-off, and the trade-off between any two outputs. Text from the run
// only ever reaches the page through textContent.
"use strict";

(() => {
  const [WIDTH, HEIGHT] = [460, 340];
  const [LEFT, RIGHT, TOP, BOTTOM] = [70, 14, 12, 46];
  const ROOM = 0.15; // around the unbeaten runs, as a share of their extent
  const MOST_DOTS = 2000; // of the beaten runs
  const byId = (id) => document.getElementById(id);
  const data = JSON.parse(byId("choices").textContent);
  const placeOfRow = new Map(data.rows.map((row, place) => [row, place]));
  const rounded = (value, digits = 5) => String(Number(value.toPrecision(digits)));

  function element(name, text, attributes = {}) {
    const drawn = ["svg", "circle", "path", "text"].includes(name);
    const made = drawn ? document.createElementNS("http://www.w3.org/2000/svg", name) : document.createElement(name);
    if (text) made.textContent = text;
    for (const [key, value] of Object.entries(attributes)) made.setAttribute(key, value);
    return made;
  }

  // ---- The card of a chosen design

  function cardOf(row) {
    const cells = [...report.rowByNumber.get(row).cells];
    const pairs = cells.map((cell, i) => [report.titles[i], cell.textContent.trim()]);
    const outputs = pairs.slice(data.inputs[1], report.titles.lastIndexOf("chosen for"));
    const margins = data.margins.map(({ title, texts }) => [title, texts[placeOfRow.get(row)]]);
    const curve = data.curves.find(([, rows]) => rows.includes(row))?.[0];
    const heading = element("h3", "Evaluation ");
    heading.append(...cells[0].cloneNode(true).childNodes, curve ? `, on ${curve}` : "");
    const table = element("table", "", { class: "abreast" });
    const groups = { Inputs: pairs.slice(...data.inputs), Results: [pairs[1], ...outputs], "Margin to each limit": margins };
    for (const [title, lines] of Object.entries(groups).filter(([, own]) => own.length)) {
      const body = table.createTBody();
      body.append(element("tr", "", { class: "group" }));
      body.lastChild.append(element("th", title, { colspan: 2 }));
      for (const [name, text] of lines.filter((line) => line[1])) {
        const line = body.insertRow();
        line.append(element("th", name, { scope: "row" }), element("td", text));
        if (lines === margins && text.startsWith("-")) line.lastChild.append(element("small", "broken"));
      }
    }
    return [heading, table];
  }

  // Each section has a list to choose from, a card, and figures whose points can be clicked.
  function chooser(section) {
    const [list, card] = ["select.designs", ".card"].map((own) => section.querySelector(own));
    function choose(row) {
      if (!placeOfRow.has(row)) return;
      card.replaceChildren(...cardOf(row));
      list.value = row;
      for (const svg of section.querySelectorAll("figure svg")) {
        svg.querySelector(".ring")?.remove();
        const at = JSON.parse(svg.dataset.tips ?? "[]").find((point) => point[2] === row);
        if (at) svg.append(element("circle", "", { class: "ring", cx: at[0], cy: at[1], r: 7 }));
      }
    }
    function offer(groups, [first, second]) {
      const words = (row) => [first, second].map((own) => `${own.title} ${rounded(own.values[placeOfRow.get(row)])}`);
      list.replaceChildren();
      for (const [label, rows] of groups) {
        list.append(element("optgroup", "", { label }));
        list.lastChild.append(...rows.filter((row) => placeOfRow.has(row)).map((row) => new Option(words(row).join(", "), row)));
      }
      const own = [...(list.querySelector("optgroup")?.children ?? [])];
      if (own.length) choose(Number(own[own.length >> 1].value));
      else card.replaceChildren();
    }
    list.addEventListener("change", () => choose(Number(list.value)));
    section.addEventListener("click", (event) => {
      const svg = event.target.closest("figure svg");
      if (svg) choose(report.nearestTip(svg, JSON.parse(svg.dataset.tips ?? "[]"), event));
    });
    for (const part of [section, ...section.querySelectorAll(".scripted")]) part.hidden = false;
    return offer;
  }

  if (byId("trade-off")) {
    chooser(byId("trade-off"))([...data.curves, ["runs that no other beats", data.unbeaten]], data.quantities);
  }

  // ---- Any two outputs

  function unbeaten(points, signs) {
    const order = [...points].sort((a, b) => signs[0] * (a.x - b.x) || signs[1] * (a.y - b.y));
    const kept = [];
    for (const point of order) {
      const last = kept.at(-1);
      if (!last || signs[1] * (point.y - last.y) < 0 || (point.x === last.x && point.y === last.y)) kept.push(point);
    }
    return kept;
  }

  function scaleOf(values, from, to) {
    const [least, most] = [values.reduce((a, b) => Math.min(a, b)), values.reduce((a, b) => Math.max(a, b))];
    const room = ROOM * (most - least || Math.abs(most) || 1);
    const [low, high] = [least - room, most + room];
    const power = 10 ** Math.floor(Math.log10((high - low) / 5));
    const step = power * [1, 2, 5, 10].find((size) => (high - low) / (size * power) <= 6);
    const ticks = Array.from({ length: 7 }, (_, k) => (Math.ceil(low / step) + k) * step).filter((tick) => tick <= high);
    return { ticks, has: (value) => low <= value && value <= high, at: (value) => from + ((to - from) * (value - low)) / (high - low) };
  }

  function scatter(points, best, titles) {
    const svg = element("svg", "", { viewBox: `0 0 ${WIDTH} ${HEIGHT}`, role: "img", "aria-label": titles.join(" against ") });
    const framed = best.length > 1 ? best : points;
    const [floor, edge] = [HEIGHT - BOTTOM, WIDTH - RIGHT];
    const [across, up] = [scaleOf(framed.map((p) => p.x), LEFT, edge), scaleOf(framed.map((p) => p.y), floor, TOP)];
    const write = (text, x, y, more = {}) => svg.append(element("text", text, { x, y, "text-anchor": "middle", ...more }));
    const marks = [...across.ticks.map((t) => `M${across.at(t)} ${floor}v4`), ...up.ticks.map((t) => `M${LEFT} ${up.at(t)}h-4`)];
    svg.append(element("path", "", { class: "axis", d: `M${LEFT} ${TOP}V${floor}H${edge}${marks.join("")}` }));
    for (const tick of across.ticks) write(rounded(tick, 12), across.at(tick), floor + 17);
    for (const tick of up.ticks) write(rounded(tick, 12), LEFT - 7, up.at(tick) + 4, { "text-anchor": "end" });
    write(titles[0], (LEFT + edge) / 2, HEIGHT - 8);
    write(titles[1], -(TOP + floor) / 2, 12, { transform: "rotate(-90)" });
    const own = new Set(best);
    const others = points.filter((p) => !own.has(p) && across.has(p.x) && up.has(p.y));
    const tips = [];
    for (const point of [...others.filter((_, k) => k % Math.ceil(others.length / MOST_DOTS) === 0), ...best]) {
      const [cx, cy] = [across.at(point.x), up.at(point.y)];
      const kind = `${own.has(point) ? "unbeaten" : "beaten"} ${point.feasible ? "feasible" : "infeasible"}`;
      svg.append(element("circle", "", { cx, cy, r: own.has(point) ? 4 : 2.5, class: kind, "data-row": point.row }));
      tips.push([cx, cy, point.row]);
    }
    svg.dataset.tips = JSON.stringify(tips.reverse());
    report.addTips(svg);
    return svg;
  }

  const section = byId("any-two");
  const offer = chooser(section);
  const picks = ["first", "second"].map((name) => [byId(`${name}-output`), byId(`${name}-sense`)]);

  function draw() {
    const pair = picks.map(([output]) => data.quantities[output.value]);
    const points = data.rows
      .map((row, k) => ({ row, x: pair[0].values[k], y: pair[1].values[k], feasible: report.rowByNumber.get(row).classList.contains("feasible") }))
      .filter((point) => point.x !== null && point.y !== null);
    const counted = points.filter((point) => point.feasible || byId("with-infeasible")?.checked);
    const best = unbeaten(counted, picks.map(([, sense]) => Number(sense.value)));
    const caption = `${best.length} of the ${counted.length} runs that count ${best.length === 1 ? "is" : "are"} beaten by no other in both.`;
    const drawn = points.length ? [scatter(points, best, pair.map((own) => own.title))] : [];
    section.querySelector("figure").replaceChildren(...drawn, element("figcaption", caption));
    offer([["runs that no other beats", best.map((point) => point.row)]], pair);
  }

  picks.forEach(([output, sense], side) => {
    const suggest = () => (sense.value = data.quantities[output.value].high ? -1 : 1);
    output.append(...data.quantities.map((own, k) => new Option(own.title, k, false, k === side)));
    output.addEventListener("change", suggest);
    suggest();
  });
  byId("pair").addEventListener("change", draw);
  draw();
})();

// Sorting, paging, tooltips and the selection of an optimum. Text from the run only ever reaches
// the page through textContent.
"use strict";

const report = (() => {
  const PAGE_ROWS = 25;
  const REACH = 14; // pixels from a point within which its tooltip shows
  const MOST_TIP_LINES = 28;
  const RELOAD_MS = 60_000;
  const all = (selector, root = document) => [...root.querySelectorAll(selector)];
  const byId = (id) => document.getElementById(id);

  // ---- Sorting

  const collator = new Intl.Collator(undefined, { numeric: true });

  function sorted(rows, column, sign) {
    const keyed = rows.map((row) => {
      const text = row.cells[column].textContent.trim();
      return { row, text, number: parseFloat(text.replace(/^[<>]/, "")) };
    });
    // Numbers come before words, and blanks last, whichever the direction.
    const kind = (key) => (key.text === "" ? 2 : Number.isNaN(key.number) ? 1 : 0);
    const order = (a, b) => a.number - b.number || collator.compare(a.text, b.text);
    return keyed.sort((a, b) => kind(a) - kind(b) || sign * order(a, b)).map((key) => key.row);
  }

  function makeSortable(table, sort) {
    const heads = [...table.tHead.rows[0].cells];
    heads.forEach((head, column) => {
      const button = document.createElement("button");
      button.append(...head.childNodes);
      head.append(button);
      head.addEventListener("click", () => {
        const rising = head.getAttribute("aria-sort") !== "ascending";
        heads.forEach((other) => other.removeAttribute("aria-sort"));
        head.setAttribute("aria-sort", rising ? "ascending" : "descending");
        sort(column, rising ? 1 : -1);
      });
    });
  }

  for (const table of all("table.sortable")) {
    const body = table.tBodies[0];
    makeSortable(table, (column, sign) => body.append(...sorted([...body.rows], column, sign)));
  }

  // ---- The evaluations. Only one page of rows is in the document at a time.

  const section = byId("evaluations");
  const table = section?.querySelector("table");
  const titles = table ? [...table.tHead.rows[0].cells].map((cell) => cell.textContent) : [];
  const rows = table ? [...table.tBodies[0].rows] : [];
  const rowByNumber = new Map(rows.map((row) => [Number(row.firstChild.textContent), row]));
  const rowOfOptimum = new Map();
  for (const row of rows) {
    const rank = /^optimum (\d+)$/.exec(row.cells[2].textContent)?.[1];
    if (rank) rowOfOptimum.set(rank, row);
    if (rank && document.querySelector(`#picker [data-optimum="${rank}"]`)) row.dataset.optimum = rank;
  }

  function pageEvaluations() {
    let order = rows;
    let start = 0;
    function show(first) {
      const kind = byId("kind")?.value;
      const kept = kind ? order.filter((row) => row.classList.contains(kind)) : order;
      const end = Math.min((start = first) + PAGE_ROWS, kept.length);
      table.tBodies[0].replaceChildren(...kept.slice(start, end));
      byId("position").textContent = `${start + 1} to ${end} of ${kept.length}`;
      byId("previous").disabled = start === 0;
      byId("next").disabled = end === kept.length;
    }
    makeSortable(table, (column, sign) => {
      order = sorted(rows, column, sign);
      show(0);
    });
    byId("kind")?.addEventListener("change", () => show(0));
    byId("previous").addEventListener("click", () => show(start - PAGE_ROWS));
    byId("next").addEventListener("click", () => show(start + PAGE_ROWS));
    // Paper gets every row of a short table, and none of a long one.
    addEventListener("beforeprint", () => {
      section.open &&= "short" in section.dataset;
      if (section.open) table.tBodies[0].replaceChildren(...order);
    });
    addEventListener("afterprint", () => show(start));
    section.querySelector(".controls").hidden = false;
    show(0);
  }
  if (table) pageEvaluations();

  // ---- Tooltips

  function describe(row) {
    const texts = [...row.cells].map((cell) => cell.textContent.trim());
    const lines = texts.map((text, i) => (text && i !== 2 ? `${titles[i]}: ${text}` : text));
    lines[0] = `evaluation ${texts[0]}`;
    [lines[1], lines[2]] = [lines[2], lines[1]];
    const filled = lines.filter(Boolean);
    return filled.length > MOST_TIP_LINES
      ? [...filled.slice(0, MOST_TIP_LINES), "…"].join("\n")
      : filled.join("\n");
  }

  function showTip(text, event) {
    const tip = byId("tip");
    tip.hidden = !text;
    if (!text) return;
    tip.textContent = text;
    tip.style.left = tip.style.top = "0";
    const place = (at, size, room) => Math.max(at + 14 + size < room ? at + 14 : at - 14 - size, 2);
    const left = place(event.clientX, tip.offsetWidth, document.documentElement.clientWidth);
    tip.style.top = `${place(event.clientY, tip.offsetHeight, innerHeight)}px`;
    tip.style.left = `${left}px`;
  }

  function nearestTip(svg, points, event) {
    const matrix = svg.getScreenCTM();
    const at = new DOMPoint(event.clientX, event.clientY).matrixTransform(matrix.inverse());
    let [nearest, least] = [null, REACH / matrix.a];
    for (const [x, y, tip] of points) {
      const distance = Math.hypot(x - at.x, y - at.y);
      if (distance < least) [nearest, least] = [tip, distance];
    }
    return nearest;
  }

  function tipAt(svg, points, event) {
    const rank = event.target.closest("g[data-optimum]")?.dataset.optimum.split(" ")[0];
    const onDisc = event.target.closest("g[data-optimum]")?.querySelector("text");
    const nearest = onDisc ? null : nearestTip(svg, points, event);
    if (typeof nearest === "string") return nearest;
    const row = nearest === null ? rowOfOptimum.get(rank) : rowByNumber.get(nearest);
    return row && describe(row);
  }

  function addTips(svg) {
    const points = JSON.parse(svg.dataset.tips ?? "[]");
    for (const name of ["pointermove", "pointerdown"]) {
      svg.addEventListener(name, (event) => showTip(tipAt(svg, points, event), event));
    }
    // A finger leaves as soon as it is lifted, and its tooltip is to stay.
    svg.addEventListener("pointerleave", (event) => event.pointerType === "touch" || showTip());
  }

  all("figure svg").forEach(addTips);
  addEventListener("scroll", () => showTip(), { passive: true });
  addEventListener("pointerdown", (event) => event.target.closest("svg") || showTip());

  // ---- Selection. It is kept in the address, so that it outlives a reload and can be sent on.

  let selected = null;

  function select(rank) {
    selected = rank && document.querySelector(`#picker [data-optimum="${rank}"]`) ? rank : null;
    document.body.classList.toggle("selecting", selected !== null);
    for (const element of [...all("[data-optimum]"), ...rowOfOptimum.values()]) {
      const chosen = element.dataset.optimum?.split(" ").includes(selected) ?? false;
      element.classList.toggle("chosen", chosen);
      if (element.matches("button")) element.setAttribute("aria-pressed", chosen);
      if (chosen && element.matches("g")) element.parentNode.append(element);
      if (chosen && element.matches("th")) element.closest("details")?.setAttribute("open", "");
    }
    dispatchEvent(new Event("optimum"));
  }

  function choose(rank) {
    select(rank);
    history.replaceState(null, "", selected ? `#optimum-${selected}` : "#");
  }

  if (byId("picker")) {
    byId("picker").hidden = false;
    document.body.classList.add("selectable");
    addEventListener("click", (event) => {
      const ranks = event.target.closest("[data-optimum]")?.dataset.optimum.split(" ");
      // Dragging over a number to copy it is no choice.
      if (!ranks || event.target.closest("a") || (event.target.closest("td") && `${getSelection()}`)) return;
      choose(ranks.includes(selected) ? null : ranks[0]);
    });
    addEventListener("keydown", (event) => event.key === "Escape" && choose(null));
    select(/^#optimum-(\d+)$/.exec(location.hash)?.[1]);
  }

  // ---- While the run goes on, reload, but never under the reader's hands.

  if ("live" in document.body.dataset) {
    let timer;
    const postpone = () => {
      clearTimeout(timer);
      timer = setTimeout(() => location.reload(), RELOAD_MS);
    };
    for (const name of ["pointermove", "pointerdown", "keydown", "scroll"]) {
      addEventListener(name, postpone, { passive: true });
    }
    postpone();
  }

  return { rows, titles, rowByNumber, addTips, nearestTip, describe, showTip, choose, selected: () => selected };
})();

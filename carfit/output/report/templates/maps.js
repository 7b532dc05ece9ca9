// Pointing at, finding and zooming to areas. Area k is the path #ak, used once in every map.
(() => {
  "use strict";
  const source = document.getElementById("area-values");
  if (!source) return;
  const { labels, rows } = JSON.parse(source.textContent);
  const tip = document.getElementById("tip");
  const figures = Array.from(document.querySelectorAll("figure.live"));
  const MOST_ZOOM = 24;

  function element(tag, text = "") {
    const made = document.createElement(tag);
    made.textContent = text;
    return made;
  }

  function describe(box, area, mapName) {
    const list = element("dl");
    for (const row of rows) {
      if ((row.map && row.map !== mapName) || !row.texts[area]) continue;
      list.append(element("dt", row.head), element("dd", row.texts[area]));
    }
    box.replaceChildren(element("strong", labels[area]), list);
  }

  function outline(svg, kind, area) {
    for (const use of svg.querySelectorAll(`.${kind} use`)) {
      if (area === null) use.removeAttribute("href");
      else use.setAttribute("href", `#a${area}`);
    }
  }

  function hideTip() {
    tip.hidden = true;
    for (const figure of figures) outline(figure.querySelector("svg"), "pointed", null);
  }

  function showTip(event, figure) {
    const target = document.elementFromPoint(event.clientX, event.clientY);
    if (!target || !target.matches(".areas use, .dots path")) return hideTip();
    const area = Number(target.dataset.area ?? target.getAttribute("href").slice(2));
    outline(figure.querySelector("svg"), "pointed", area);
    describe(tip, area, figure.dataset.name);
    tip.hidden = false;
    const { clientWidth, clientHeight } = document.documentElement;
    const { offsetWidth: width, offsetHeight: height } = tip;
    const fitsBelow = event.clientY + 18 + height < clientHeight;
    tip.style.left = `${Math.max(4, Math.min(event.clientX + 14, clientWidth - width - 4))}px`;
    tip.style.top = `${Math.max(4, fitsBelow ? event.clientY + 18 : event.clientY - height - 18)}px`;
  }

  function enliven(figure) {
    const svg = figure.querySelector("svg");
    const { width, height } = svg.viewBox.baseVal;
    const view = { x: width / 2, y: height / 2, zoom: 1 };
    let grip = null;

    function look(x, y, zoom) {
      view.zoom = Math.min(MOST_ZOOM, Math.max(1, zoom));
      const [w, h] = [width / view.zoom, height / view.zoom];
      view.x = Math.min(width - w / 2, Math.max(w / 2, x));
      view.y = Math.min(height - h / 2, Math.max(h / 2, y));
      svg.setAttribute("viewBox", `${view.x - w / 2} ${view.y - h / 2} ${w} ${h}`);
      svg.classList.toggle("zoomed", view.zoom > 1);
    }

    const buttons = element("span");
    buttons.className = "zoom";
    for (const [text, title, factor] of [["+", "Zoom in", 2], ["−", "Zoom out", 0.5], ["All", "Show the whole map", 0]]) {
      const button = element("button", text);
      button.type = "button";
      button.title = button.ariaLabel = title;
      button.addEventListener("click", () => look(view.x, view.y, view.zoom * factor));
      buttons.append(button);
    }
    figure.querySelector(".map-head").append(buttons);

    svg.addEventListener("pointerdown", (event) => {
      grip = view.zoom > 1 && event.button === 0 ? { ...view, left: event.clientX, top: event.clientY } : null;
    });
    svg.addEventListener("pointermove", (event) => {
      if (grip && event.buttons) {
        const scale = svg.getScreenCTM().a;
        look(grip.x - (event.clientX - grip.left) / scale, grip.y - (event.clientY - grip.top) / scale, view.zoom);
        hideTip();
      } else if (event.pointerType !== "touch") {
        showTip(event, figure);
      }
    });
    svg.addEventListener("pointerup", (event) => {
      grip = null;
      showTip(event, figure);
    });
    svg.addEventListener("pointerleave", (event) => event.pointerType === "touch" || hideTip());
    window.addEventListener("beforeprint", () => look(0, 0, 1));

    return (area) => {
      outline(svg, "found", area);
      if (area === null) return look(0, 0, 1);
      const box = document.getElementById(`a${area}`).getBBox();
      const zoom = Math.min(width / box.width, height / box.height) / 20;
      look(box.x + box.width / 2, box.y + box.height / 2, box.width ? zoom : 1);
    };
  }

  function addFinder(finder, reveals) {
    const [input, choices, answer] = ["input", "datalist", "output"].map((tag) => finder.querySelector(tag));
    const lower = labels.map((label) => label.toLowerCase());
    input.addEventListener("input", () => {
      const wanted = input.value.trim().toLowerCase();
      const matches = wanted ? [...lower.keys()].filter((area) => lower[area].includes(wanted)) : [];
      const exact = matches.find((area) => [wanted, `area ${wanted}`].includes(lower[area]));
      const area = exact ?? (matches.length === 1 ? matches[0] : null);
      choices.replaceChildren(...matches.slice(0, 30).map((each) => new Option(labels[each])));
      if (area !== null) describe(answer, area, null);
      else answer.value = wanted ? `${matches.length || "No"} areas match.` : "";
      for (const reveal of reveals) reveal(area);
    });
    finder.hidden = false;
  }

  addFinder(document.getElementById("finder"), figures.map(enliven));
  document.addEventListener("pointerdown", (event) => event.target.closest(".live svg") || hideTip());
  document.addEventListener("keydown", (event) => event.key === "Escape" && hideTip());
  document.addEventListener("wheel", hideTip, { passive: true });
  document.addEventListener("touchmove", hideTip, { passive: true });
})();

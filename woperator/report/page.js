// One view, a centre and a scale, drives the four panes of the chosen comparison.
"use strict";

function startViewer(viewer) {
  const MOST_ZOOM = 64;
  const byId = (id) => document.getElementById(id);
  const chooser = byId("picture");
  const clamp = (value, low, high) => Math.min(Math.max(value, low), high);
  const view = { x: 0, y: 0, scale: 1 };
  let shown, picture, grip;

  function paneSize() {
    const pane = shown.querySelector(".pane");
    return [pane.clientWidth, pane.clientHeight];
  }

  function fittingScale() {
    const [width, height] = paneSize();
    const scale = Math.min(width / picture.width, height / picture.height, MOST_ZOOM);
    return scale > 1 ? Math.floor(scale) : scale;
  }

  // Where the picture's corner lies in a pane, on a whole pixel so that edges stay sharp.
  function corner() {
    const [width, height] = paneSize();
    return [width / 2 - view.x * view.scale, height / 2 - view.y * view.scale].map(Math.round);
  }

  function within(centre, length, pane) {
    const half = Math.min(pane / view.scale, length) / 2;
    return clamp(centre, half, length - half);
  }

  function look(x, y, scale) {
    const [width, height] = paneSize();
    view.scale = clamp(scale, fittingScale(), MOST_ZOOM);
    view.x = within(x, picture.width, width);
    view.y = within(y, picture.height, height);
    const [left, top] = corner();
    viewer.style.setProperty("--view", `translate(${left}px, ${top}px) scale(${view.scale})`);
    // Shrinking without smoothing would drop single wrong pixels.
    viewer.style.setProperty("--rendering", view.scale < 1 ? "auto" : "pixelated");
    point(null);
  }

  function under(event) {
    const box = event.target.closest(".pane")?.getBoundingClientRect();
    if (!box) return null;
    const [left, top] = corner();
    return [event.clientX - box.left - left, event.clientY - box.top - top].map(
      (offset) => offset / view.scale,
    );
  }

  function point(at) {
    const [x, y] = (at ?? [-1, -1]).map(Math.floor);
    const inside = x >= 0 && y >= 0 && x < picture.width && y < picture.height;
    const [left, top] = corner();
    viewer.classList.toggle("pointing", inside);
    viewer.style.setProperty("--x", `${left + x * view.scale}px`);
    viewer.style.setProperty("--y", `${top + y * view.scale}px`);
    viewer.style.setProperty("--pixel", `${Math.max(view.scale, 3)}px`);
    const place = inside ? `x ${picture.left + x}, y ${picture.top + y} · ` : "";
    byId("where").textContent = `${place}${Math.round(100 * view.scale)}%`;
  }

  function zoom(factor, [x, y] = [view.x, view.y]) {
    const scale = clamp(view.scale * factor, fittingScale(), MOST_ZOOM);
    const ratio = view.scale / scale;
    look(x + (view.x - x) * ratio, y + (view.y - y) * ratio, scale);
  }

  // To the next power of two, at which all pixels are equally large.
  function step(direction, at) {
    const power = Math.log2(view.scale) + direction * 0.51;
    zoom(2 ** Math.round(power) / view.scale, at);
  }

  const move = (dx, dy) => look(view.x + dx / view.scale, view.y + dy / view.scale, view.scale);
  const fit = () => look(0, 0, 0);

  function show() {
    for (const comparison of viewer.children) {
      comparison.hidden = comparison.id !== `image-${chooser.value}`;
    }
    shown = byId(`image-${chooser.value}`);
    picture = Object.fromEntries(Object.entries(shown.dataset).map(([k, v]) => [k, Number(v)]));
    const across = paneSize()[0] / picture.width;
    look(picture.x, picture.y, across > 1 ? Math.floor(across) : across);
  }

  chooser.onchange = show;
  byId("outlines").onchange = (event) => viewer.classList.toggle("bare", !event.target.checked);
  byId("fit").onclick = fit;
  byId("spot").onclick = () => look(picture.x, picture.y, 4);
  byId("in").onclick = () => step(1);
  byId("out").onclick = () => step(-1);
  for (const link of document.querySelectorAll("#scores button")) {
    link.onclick = () => {
      chooser.value = link.value;
      show();
      viewer.closest("section").scrollIntoView();
    };
  }

  viewer.onpointerdown = (event) => {
    if (event.button !== 0 || !event.isPrimary || !under(event)) return;
    grip = event;
    event.target.setPointerCapture(event.pointerId);
  };
  viewer.onpointermove = (event) => {
    if (!event.isPrimary) return;
    if (grip) {
      move(grip.clientX - event.clientX, grip.clientY - event.clientY);
      grip = event;
    }
    point(under(event));
  };
  viewer.onpointerup = viewer.onpointercancel = () => (grip = null);
  viewer.onpointerleave = () => point(null);
  viewer.ondblclick = (event) => under(event) && step(event.shiftKey ? -1 : 1, under(event));
  viewer.addEventListener(
    "wheel",
    (event) => {
      // A reader who is only scrolling past keeps the wheel.
      if (!under(event) || !(event.ctrlKey || document.activeElement === viewer)) return;
      event.preventDefault();
      zoom(2 ** clamp(-event.deltaY / (event.deltaMode ? 6 : 200), -1, 1), under(event));
    },
    { passive: false },
  );
  viewer.onkeydown = (event) => {
    const action = {
      "+": () => step(1),
      "=": () => step(1),
      "-": () => step(-1),
      0: fit,
      ArrowLeft: () => move(-40, 0),
      ArrowRight: () => move(40, 0),
      ArrowUp: () => move(0, -40),
      ArrowDown: () => move(0, 40),
      Escape: () => viewer.blur(),
    }[event.key];
    if (!action || event.ctrlKey || event.metaKey || event.altKey) return;
    event.preventDefault();
    action();
  };
  window.addEventListener("resize", () => move(0, 0));

  viewer.classList.add("live");
  show();
}

const viewer = document.getElementById("viewer");
if (viewer) startViewer(viewer);

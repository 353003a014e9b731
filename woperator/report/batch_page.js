// Shows a batch's pictures a page at a time, filtered by name. A click enlarges one.
"use strict";

const PAGE_SIZE = 60;
const byId = (id) => document.getElementById(id);
const cards = [...byId("cards").children];
let first = 0;

function show() {
  const wanted = byId("filter").value.toLowerCase();
  const matches = cards.filter((card) => card.dataset.name.toLowerCase().includes(wanted));
  const shown = matches.slice(first, first + PAGE_SIZE);
  byId("cards").replaceChildren(...shown);
  byId("previous").disabled = first === 0;
  byId("next").disabled = first + PAGE_SIZE >= matches.length;
  const range = shown.length ? `${first + 1} to ${first + shown.length}` : "0";
  byId("shown").textContent = `${range} of ${matches.length}`;
}

function goTo(index) {
  first = index;
  show();
}

byId("filter").oninput = () => goTo(0);
byId("previous").onclick = () => goTo(first - PAGE_SIZE);
byId("next").onclick = () => goTo(first + PAGE_SIZE);
byId("cards").onclick = (event) => {
  if (event.target.tagName !== "IMG") return;
  const card = event.target.closest("figure");
  card.classList.toggle("wide");
  card.scrollIntoView({ block: "nearest" });
};
byId("paging").hidden = false;
show();

// What every page may use. It loads before the first paint, so that the theme never flashes.
"use strict";
(() => {
  const root = document.documentElement;
  const byId = (id) => document.getElementById(id);
  root.classList.add("scripted");

  function showTheme(theme) {
    root.dataset.theme = theme;
    for (const button of document.querySelectorAll("[data-set-theme]")) {
      button.setAttribute("aria-pressed", button.dataset.setTheme === theme);
    }
  }

  // Storage throws where the visitor has turned it off.
  function keptTheme() {
    try { return localStorage.getItem("granary-theme") || "auto"; } catch { return "auto"; }
  }

  function setTheme(theme) {
    showTheme(theme);
    try { localStorage.setItem("granary-theme", theme); } catch { /* it holds for this page */ }
  }

  async function copy(button) {
    const text = button.dataset.copy || button.closest(".code").querySelector("code").textContent;
    let copied = true;
    try {
      await navigator.clipboard.writeText(text);
    } catch { // there is no clipboard API over plain HTTP
      const area = Object.assign(document.createElement("textarea"), { value: text, className: "visually-hidden" });
      button.after(area);
      area.select();
      copied = document.execCommand("copy");
      area.remove();
      button.focus();
    }
    button.dataset.label ??= button.textContent;
    byId("announcer").textContent = button.textContent = copied ? "Copied" : "Not copied";
    setTimeout(() => { button.textContent = button.dataset.label; byId("announcer").textContent = ""; }, 2000);
  }

  function outside(dialog, event) {
    const box = dialog.getBoundingClientRect();
    return event.clientX < box.left || event.clientX > box.right || event.clientY < box.top || event.clientY > box.bottom;
  }

  // On the press, so that a selection dragged out of a dialog does not close it.
  document.addEventListener("mousedown", (event) => {
    if (event.target instanceof HTMLDialogElement && outside(event.target, event)) event.target.close();
  });

  document.addEventListener("click", (event) => {
    const button = event.target.closest("[data-copy], [data-set-theme], [data-open], [data-close]");
    if (!button) return;
    event.preventDefault();
    const data = button.dataset;
    if ("copy" in data) copy(button);
    else if ("setTheme" in data) setTheme(data.setTheme);
    else if ("open" in data) byId(data.open).showModal();
    else button.closest("dialog").close();
  });

  document.addEventListener("submit", (event) => {
    const form = event.target, field = (name) => form.elements.namedItem(name);
    if (!field("confirm") || field("confirmed")) return;
    event.preventDefault();
    byId("confirm-question").textContent = field("confirm").value;
    byId("confirm-yes").textContent = field("confirm-button").value;
    byId("confirm-yes").onclick = () => {
      const answer = Object.assign(document.createElement("input"), { type: "hidden", name: "confirmed", value: "yes" });
      byId("confirm").close();
      form.append(answer);
      form.requestSubmit(event.submitter);
      answer.remove();
    };
    byId("confirm").showModal();
  });

  document.addEventListener("keydown", (event) => {
    if (event.key !== "/" || event.ctrlKey || event.metaKey || event.target.closest("input, textarea, select, dialog")) return;
    event.preventDefault();
    document.querySelector(".search input").focus();
  });

  async function refreshHealth() {
    const brand = document.querySelector("[data-health]");
    if (!brand || document.hidden) return;
    let health = { level: "bad", words: "Unreachable" };
    try {
      const reply = await fetch(brand.dataset.health, { signal: AbortSignal.timeout(20000) });
      if (reply.ok) health = await reply.json();
    } catch { /* unreachable it is */ }
    brand.className = "brand " + health.level;
    brand.querySelector("[data-words]").textContent = health.words;
  }

  showTheme(keptTheme());
  document.addEventListener("DOMContentLoaded", () => {
    showTheme(root.dataset.theme);
    // After a refusal, the address is the page's own again, so that it can be reloaded and shared.
    const address = byId("main").dataset.address;
    if (address) history.replaceState(null, "", address);
  });
  document.addEventListener("visibilitychange", refreshHealth);
  setInterval(refreshHealth, 30000);
})();

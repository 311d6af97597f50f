// Conveniences. Every page here also works without them.
"use strict";
(() => {
  async function awaitLogin(url) {
    for (;;) {
      await new Promise((wake) => setTimeout(wake, 1000));
      try {
        if ((await fetch(url)).status === 205) return location.reload();
      } catch { /* the network may come back */ }
    }
  }

  function makeSortable(list) {
    let dragged;
    function moved(row) {
      const place = [...list.children].indexOf(row) + 1;
      document.getElementById("announcer").textContent = `${row.dataset.name} is now ${place} of ${list.children.length}`;
      document.getElementById("unsaved").hidden = false;
    }
    list.addEventListener("click", (event) => {
      const button = event.target.closest("[data-move]");
      if (!button) return;
      event.preventDefault();
      // The neighbour moves, so that the button keeps the focus.
      const row = button.closest("li"), up = button.dataset.move === "up";
      const neighbour = up ? row.previousElementSibling : row.nextElementSibling;
      if (!neighbour) return;
      row[up ? "after" : "before"](neighbour);
      moved(row);
    });
    list.addEventListener("dragstart", (event) => {
      dragged = event.target.closest?.("li");
      dragged?.classList.add("dragged");
      event.dataTransfer.effectAllowed = "move";
      event.dataTransfer.setData("text/plain", dragged?.dataset.name);
    });
    list.addEventListener("dragover", (event) => {
      const over = event.target.closest?.("li");
      if (!dragged || !over) return;
      event.preventDefault();
      if (over === dragged) return;
      const box = over.getBoundingClientRect();
      over[event.clientY < box.top + box.height / 2 ? "before" : "after"](dragged);
      moved(dragged);
    });
    list.addEventListener("drop", (event) => event.preventDefault());
    list.addEventListener("dragend", () => {
      dragged?.classList.remove("dragged");
      dragged = null;
    });
  }

  for (const page of document.querySelectorAll("[data-poll]")) awaitLogin(page.dataset.poll);
  for (const list of document.querySelectorAll("[data-sortable]")) makeSortable(list);
  for (const page of document.querySelectorAll("[data-shown-once]")) {
    // A reload must not send the form again, and going back must not show the secret.
    history.replaceState(null, "", page.dataset.shownOnce);
    addEventListener("pagehide", () => page.remove());
  }
})();

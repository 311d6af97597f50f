// Conveniences. Every page here also works without them, but for passkeys.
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

  const toBytes = (text) => Uint8Array.from(atob(text.replaceAll("-", "+").replaceAll("_", "/")), (c) => c.charCodeAt(0));
  const toText = (bytes) => btoa(String.fromCharCode(...new Uint8Array(bytes))).replaceAll("+", "-").replaceAll("/", "_").replaceAll("=", "");

  // askPasskey has the browser make ("create") or show ("get") a passkey, and returns its answer as the server takes it.
  async function askPasskey(ceremony, options) {
    options.challenge = toBytes(options.challenge);
    if (options.user) options.user.id = toBytes(options.user.id);
    for (const known of options.excludeCredentials ?? options.allowCredentials ?? []) known.id = toBytes(known.id);
    const credential = await navigator.credentials[ceremony]({ publicKey: options });
    const response = { transports: credential.response.getTransports?.() };
    for (const part of ["clientDataJSON", "attestationObject", "authenticatorData", "signature", "userHandle"]) {
      if (credential.response[part]) response[part] = toText(credential.response[part]);
    }
    return JSON.stringify({ id: credential.id, rawId: toText(credential.rawId), type: credential.type, response });
  }

  function offerPasskey(button) {
    const form = button.form, answer = form.elements.namedItem("passkey"), problem = form.querySelector("[data-passkey-problem]");
    let asking = false;
    button.addEventListener("click", async (event) => {
      event.preventDefault();
      if (asking || !form.reportValidity()) return;
      asking = true;
      try {
        answer.value ||= await askPasskey(button.dataset.passkey, JSON.parse(button.dataset.options)); // a second click sends the same
        form.submit();
      } catch (error) {
        problem.textContent = error.name === "InvalidStateError" ? "This passkey is added already." : `No passkey was used: ${error.message}`;
        problem.hidden = false;
      }
      asking = false;
    });
  }

  for (const button of document.querySelectorAll("[data-passkey]")) offerPasskey(button);
  for (const page of document.querySelectorAll("[data-poll]")) awaitLogin(page.dataset.poll);
  for (const list of document.querySelectorAll("[data-sortable]")) makeSortable(list);
  for (const page of document.querySelectorAll("[data-shown-once]")) {
    // A reload must not send the form again, and going back must not show the secret.
    history.replaceState(null, "", page.dataset.shownOnce);
    addEventListener("pagehide", () => page.remove());
  }
})();

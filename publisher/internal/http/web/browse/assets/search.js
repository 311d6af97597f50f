// Search on a static host, over the files that shards.go describes.
"use strict";
(async () => {
  const perPage = 30;
  const parameters = new URLSearchParams(location.search);
  const [text, format, index] = ["q", "format", "index"].map((name) => (parameters.get(name) ?? "").trim());
  if (!text && !format && !index) return; // the page lists everything already

  const results = document.getElementById("results"), total = document.getElementById("total"), top = results.dataset.top;
  const filters = document.getElementById("filters").elements;
  [filters.q.value, filters.format.value, filters.index.value] = [text, format, index];
  document.querySelector(".search input").value = text;
  if (text) document.title = (document.querySelector("h1").textContent = `Search for “${text}”`) + " · granary";

  const wordsOf = (phrase) => phrase.toLowerCase().match(/[\p{L}\p{Nd}]+/gu) ?? [];
  const shardOf = (word) => [...new TextEncoder().encode([...word].slice(0, 2).join(""))].map((byte) => byte.toString(16).padStart(2, "0")).join("");
  const words = wordsOf(text);

  // Everything goes in as text, never as markup.
  function element(tag, properties, ...children) {
    const made = Object.assign(document.createElement(tag), properties);
    made.append(...children.filter(Boolean));
    return made;
  }

  async function load(path) {
    const reply = await fetch(top + "search/" + path, { cache: "no-cache" });
    if (!reply.ok) throw new Error(`${path} answered ${reply.status}`);
    return reply.json();
  }

  // The exact name, then names that start with the text, names that hold it, and summaries.
  function rank(entry) {
    const name = wordsOf(entry.n).join("-"), wanted = words.join("-"), all = name + " " + (entry.s ?? "").toLowerCase();
    return [name === wanted, name.startsWith(wanted), words.every((word) => name.includes(word)), words.every((word) => all.includes(word))].indexOf(true);
  }

  async function find(shards) {
    const smallest = shards.all ? "all" : words.map(shardOf).sort((a, b) => (shards[a] ?? 0) - (shards[b] ?? 0))[0];
    if (!shards[smallest] || text && !words.length) return [];
    const found = (await load(`shards/${smallest}.json`))
      .filter((entry) => (!format || entry.f === format) && (!index || entry.i === index) && (entry.rank = rank(entry)) >= 0);
    return text ? found.sort((a, b) => a.rank - b.rank || a.n.length - b.n.length || (a.n < b.n ? -1 : 1)) : found;
  }

  function row(entry, labels) {
    return element("li", {},
      element("p", { className: "row" },
        element("a", { href: `${top}${entry.u}/index.html` }, entry.n),
        element("span", { className: "mono muted" }, entry.v),
        element("span", { className: "badge format-" + entry.f }, labels[entry.f]),
        entry.k && element("span", { className: "badge " + entry.k }, entry.i)),
      entry.s && element("p", { className: "summary" }, entry.s));
  }

  function pager(page, pages) {
    const link = (label, rel, to) => {
      parameters.set("page", to);
      return element("a", { className: "button", rel, href: "?" + parameters }, label);
    };
    return element("nav", { className: "pager", ariaLabel: "Pages" },
      page > 1 && link("Previous", "prev", page - 1), element("span", {}, `Page ${page} of ${pages}`), page < pages && link("Next", "next", page + 1));
  }

  const say = (message) => results.replaceChildren(element("p", { className: "empty" }, message));
  results.ariaBusy = "true";
  results.replaceChildren();
  total.textContent = "";
  try {
    const { shards, labels } = await load("shards.json");
    const found = await find(shards), pages = Math.ceil(found.length / perPage);
    const page = Math.min(Math.max(parseInt(parameters.get("page")) || 1, 1), pages);
    if (found.length) {
      total.textContent = found.length.toLocaleString("en") + (found.length === 1 ? " package" : " packages");
      results.append(element("ol", { className: "packages" }, ...found.slice((page - 1) * perPage, page * perPage).map((entry) => row(entry, labels))), pages > 1 ? pager(page, pages) : "");
    } else if (shards.all || text) {
      say("No package matches. Try fewer letters, or any format and index.");
    } else {
      say("Search for a word first; the filters then narrow what it finds.");
    }
  } catch (error) {
    say(`The search failed: ${error.message}. Reload the page to try again.`);
  }
  results.ariaBusy = "false";
})();

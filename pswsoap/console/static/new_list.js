// The form for a new list. Its file stays here, and is posted anew for each check.
"use strict";

(() => {
  const form = document.getElementById("new-list");
  const part = (id) => document.getElementById(id);
  const TYPING_MS = 250;
  const NO_ANSWER = "The service did not answer, or the file has been saved since you chose it. " +
    "See under Lists whether anything was sent, or choose the file again.";
  let version = 0; // an answer about an earlier state of the form is dropped
  let previews = 0;
  let readings = 0;
  let typing;
  let checks = Promise.resolve();

  function notice(words, tone) {
    return Object.assign(document.createElement("p"), { textContent: words, className: `notice ${tone}` });
  }

  function say(id, words, tone = "") {
    part(id).replaceChildren(notice(words, tone));
  }

  async function post(step, withFile) {
    const body = new FormData(form);
    if (!withFile) body.delete("file");
    const address = `${location.origin}${form.dataset.root}/${step}`;
    const response = await fetch(address, { method: "POST", body }).catch(() => {
      throw new Error(NO_ANSWER);
    });
    const page = new DOMParser().parseFromString(await response.text(), "text/html");
    if (!response.ok) throw new Error(page.querySelector(".problem p")?.textContent ?? NO_ANSWER);
    return { page, next: response.redirected && response.url };
  }

  function show(page) {
    for (const fresh of [...page.querySelectorAll("body > [id]")]) {
      const old = part(fresh.id);
      const chosen = old.value;
      old.replaceChildren(...fresh.childNodes);
      if (old.options) old.selectedIndex = Math.max(0, [...old.options].findIndex((o) => o.value === chosen));
    }
  }

  async function preview() {
    const mine = ++previews;
    const answer = await post("preview", false).catch((error) => say("preview", error.message, "warn"));
    if (answer && mine === previews) show(answer.page);
  }

  // One at a time, since each has the service read the whole file.
  function check(where) {
    const [mine, turn] = [++version, ++readings];
    const file = part("file").files[0];
    if (file && file.size > form.dataset.mostBytes - 100_000) {
      return say(where, "The file is too large. Split it into smaller lists.", "warn");
    }
    say("review", "Reading the list…");
    if (where === "sample") say("sample", "Reading the list…");
    checks = checks.then(() => turn === readings && read(mine, where));
  }

  async function read(mine, where) {
    try {
      const { page } = await post("check", true);
      const obstacle = page.querySelector("#review > [role=alert]")?.textContent;
      const hasSample = page.getElementById("sample");
      const isAboutFile = obstacle && (!hasSample || !obstacle.includes("“Text”"));
      if (mine !== version) page.getElementById("review").remove();
      if (where === "sample") part("sample").replaceChildren();
      show(page);
      if (where === "sample" && isAboutFile) part("sample").prepend(notice(obstacle, "warn"));
      preview();
    } catch (error) {
      part("review").replaceChildren();
      say(where, error.message, "warn");
    }
  }

  async function act(button, step, where) {
    if (step === "send" && !form.reportValidity()) return;
    button.disabled = true;
    form.inert = step === "send";
    try {
      const { page, next } = await post(step, step === "send");
      if (next) return location.assign(next);
      show(page);
    } catch (error) {
      say(where, error.message, "warn");
    }
    button.disabled = form.inert = false;
  }

  function edited() {
    version++;
    part("review").replaceChildren();
    clearTimeout(typing);
    typing = setTimeout(preview, TYPING_MS);
  }

  function useEarlier() {
    const { text, sender, partner, plain } = part("earlier")?.selectedOptions[0].dataset ?? {};
    if (!text) return;
    part("text").value = text;
    part("sender").value = sender;
    form.elements.plain_punctuation.checked = Boolean(plain);
    if ([...part("partner").options].some((o) => o.value === partner)) part("partner").value = partner;
  }

  useEarlier();

  form.addEventListener("submit", (event) => event.preventDefault());

  form.addEventListener("input", ({ target }) => {
    if (!target.closest("#review, #trying")) edited();
  });

  form.addEventListener("change", ({ target }) => {
    if (target.id === "file") {
      part("name").value = target.files[0]?.name ?? "";
      for (const id of ["to_column", "country_column", "sheet", "hidden", "encoding", "separator"]) {
        part(id).value = "";
      }
      // The conditions stay: without them, the fixed file would go to everyone in it.
      for (const id of ["suspicions", "replacing"]) part(id).replaceChildren();
    }
    if (target.id === "earlier") useEarlier();
    if (target.closest("#replacing")) check("review");
    if (target.closest("#reading") && part("file").files.length) check("sample");
  });

  form.addEventListener("click", ({ target }) => {
    const { post: step, insert } = target.dataset;
    if (target.id === "file") {
      target.value = ""; // or choosing the same file, now fixed, would count as no change
      edited();
    } else if (insert) {
      const text = part("text");
      text.setRangeText(insert, text.selectionStart, text.selectionEnd, "end");
      text.focus();
      edited();
    } else if (step === "check") {
      // A time that is half filled in is posted as empty, which would mean now.
      if (part("start").reportValidity()) check("review");
    } else if (step) {
      act(target, step, step === "test" ? "test" : "review");
    }
  });
})();

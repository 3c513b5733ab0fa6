// Steps through runs. Without it, a page shows each whole run and its last state.
"use strict";

/** @type {WeakMap<Element, number>} */
const positions = new WeakMap();

/**
 * @param {Element} run
 * @param {number} wanted
 */
function show(run, wanted) {
  const steps = run.querySelectorAll(".step");
  const position = Math.max(0, Math.min(wanted, steps.length - 1));
  positions.set(run, position);
  steps.forEach((step, index) => {
    step.classList.toggle("current", index === position);
    step.classList.toggle("later", index > position);
  });
  run.querySelectorAll(".state").forEach((state, index) => state.classList.toggle("current", index === position));
  run.querySelector("output").textContent = `Step ${position + 1} of ${steps.length}`;
}

/** @returns {Element | undefined} The run that has the focus, or else the one most in view. */
function activeRun() {
  /** @param {Element} run */
  const heightInView = (run) => {
    const box = run.getBoundingClientRect();
    return Math.min(box.bottom, innerHeight) - Math.max(box.top, 0);
  };
  const inView = [...document.querySelectorAll(".run")].filter((run) => heightInView(run) > 0);
  return document.activeElement?.closest(".run") ?? inView.sort((a, b) => heightInView(b) - heightInView(a))[0];
}

for (const run of document.querySelectorAll(".run")) {
  run.classList.add("live");
  run.querySelector(".controls").removeAttribute("hidden");
  show(run, 0);
}

document.addEventListener("click", (event) => {
  const target = /** @type {Element} */ (event.target);
  const [run, button, step] = [".run", "[data-move]", ".step"].map((selector) => target.closest(selector));
  if (run && button) show(run, positions.get(run) + Number(button.getAttribute("data-move")));
  if (run && step) show(run, [...run.querySelectorAll(".step")].indexOf(step));
});

document.addEventListener("keydown", (event) => {
  const move = { ArrowLeft: -1, ArrowRight: 1 }[event.key];
  const run = move && !event.altKey && !event.metaKey && !event.ctrlKey && activeRun();
  if (run) {
    event.preventDefault();
    show(run, positions.get(run) + move);
  }
});

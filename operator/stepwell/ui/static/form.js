// Forms in a dialog. The server judges what was typed, and its errors are shown beside their fields.

import { h, patch } from "./dom.js";
import { button, warning } from "./parts.js";

const dialog = document.getElementById("dialog");

function control(field, props) {
  if (field.control === "choice") {
    const none = field.default === undefined ? (field.required ? "Choose…" : "Not set") : `Default: ${field.default}`;
    const choices = field.isChosen ? field.choices : [{ label: none, value: "" }, ...field.choices];
    return h(
      "select",
      props,
      choices.map(({ label, value }) => h("option", { value }, label)),
    );
  }
  if (field.control === "checkbox") return h("input", { ...props, type: "checkbox" });
  const placeholder = field.default === undefined ? null : `Default: ${field.default}`;
  // Never type=number, which would round a 64-bit integer.
  const typed = { ...props, placeholder, autocomplete: "off", spellcheck: "false", value: field.value };
  if (field.control === "string") return textControl(field, typed);
  return field.control === "json" ? h("textarea", { ...typed, rows: 3 }) : h("input", typed);
}

// A blank field means "not set", so empty text has a box of its own. The style sheet shows it while the field is blank.
function textControl(field, props) {
  const box = h("input", { type: "checkbox", name: emptyBox(field), "aria-label": `Send empty text as ${field.label}` });
  return [
    h("textarea", { ...props, placeholder: props.placeholder ?? " ", rows: 1, onkeydown: submitOnEnter }),
    h("label.blank.hint", null, box, "Send empty text"),
  ];
}

export const emptyBox = (field) => `empty.${field.name}`;

function submitOnEnter(event) {
  if (event.key !== "Enter" || event.shiftKey || event.isComposing) return;
  event.preventDefault();
  event.target.form.requestSubmit();
}

function row(field, index, error) {
  const id = `field-${index}`;
  const props = { id, name: field.name, "aria-required": field.required, "aria-invalid": Boolean(error) };
  const hint = [field.description, field.rules].filter(Boolean).join(" · ");
  return h(
    "div.field",
    { class: field.control },
    h("div.label", null, h("label", { for: id }, field.label), field.required && h("span.muted", null, "required")),
    control(field, { ...props, "aria-describedby": `${id}-notes` }),
    h("div", { id: `${id}-notes` }, error && h("p.error", null, error), hint && h("p.hint", null, hint)),
  );
}

export function ask({ title, text, fields = [], verb, isDangerous, submit }) {
  let isBusy = false;
  let form;

  async function onsubmit(event) {
    event.preventDefault();
    if (isBusy) return;
    isBusy = true;
    draw();
    const error = await submit(Object.fromEntries(new FormData(form))).then(
      () => null,
      (failure) => failure,
    );
    isBusy = false;
    // It was closed meanwhile, and another has taken its place.
    if (!form.isConnected) return;
    if (!error) return dialog.close();
    draw(error);
    if (!dialog.open) dialog.showModal();
    form.querySelector("[aria-invalid=true]")?.focus();
  }

  function draw(error) {
    const props = { type: "submit", class: isDangerous ? "danger" : "primary", "aria-disabled": isBusy };
    patch(
      dialog,
      h(
        "form",
        { onsubmit },
        h("h2", { id: "dialog-title" }, title),
        text && h("p.muted", null, text),
        fields.map((field, index) => row(field, index, error?.fields?.[field.name])),
        error && warning(error.message),
        h(
          "footer",
          null,
          button("Close", () => dialog.close()),
          h("button", props, isBusy ? "Sending…" : verb),
        ),
      ),
    );
    form = dialog.firstChild;
  }

  dialog.replaceChildren();
  draw();
  dialog.showModal();
}

// What a person can do to a run. Each asks first.

import { send } from "./api.js";
import { ask, emptyBox } from "./form.js";
import { button, toast } from "./parts.js";
import { runLink } from "./route.js";

const NOTE = { name: "note", label: "Note", description: "Why, for the run's record" };
const open = (run) => (location.hash = runLink(run.namespace, run.name));

export function start(workflow) {
  const inputs = workflow.input.map((field) => ({ ...field, name: `input.${field.name}`, label: field.name }));
  ask({
    title: `Start ${workflow.name}`,
    text: workflow.description,
    verb: "Start",
    fields: [
      ...inputs,
      { name: "key", label: "Run key", description: "If a run already has this key, it opens and nothing is started" },
      { name: "name", label: "Run name", description: "Leave it empty to get a new one, or if you give a key" },
    ],
    async submit(values) {
      const given = inputs.filter((field) => values[field.name] || values[emptyBox(field)]);
      const input = Object.fromEntries(given.map((field) => [field.label, values[field.name]]));
      const { name, key } = values;
      const run = await send("start", { ns: workflow.namespace, workflow: workflow.name, name, key, input });
      toast(run.created ? `Started ${run.name}` : `${run.name} already exists, so nothing was started`);
      open(run);
    },
  });
}

export function decide(gate, verb) {
  const isApproval = verb === "approve";
  ask({
    title: `${isApproval ? "Approve" : "Reject"} ${gate.step} of ${gate.run}`,
    text: gate.message,
    verb: isApproval ? "Approve" : "Reject",
    isDangerous: !isApproval,
    fields: [{ name: "note", label: "Comment" }],
    async submit({ note }) {
      const sent = await send(verb, { ns: gate.namespace, run: gate.run, step: gate.step, note });
      const tally = sent.approvedBy ? `; the quorum is not met yet (${sent.approvedBy.length} of ${sent.quorum})` : "";
      toast(`${isApproval ? "Approved" : "Rejected"} ${gate.step} of ${gate.run}${tally}`);
    },
  });
}

const choices = (labels) => Object.entries(labels).map(([value, label]) => ({ value, label }));
const ACTIONS = {
  suspend: { verb: "Suspend", text: "Running steps finish, and nothing new starts until you resume it." },
  resume: { verb: "Resume", text: "Its steps start again from where it was suspended." },
  requeue: { verb: "Requeue", text: "Steps that are backing off or deferred are tried now.", fields: [] },
  cancel: {
    verb: "Cancel run",
    text: "Running steps are stopped, and completed steps are compensated. This cannot be undone.",
    isDangerous: true,
  },
  signal: {
    verb: "Signal",
    text: "The run keeps a signal until a step asks for it.",
    fields: [
      { name: "name", label: "Signal name", required: true },
      { name: "payload", label: "Payload", control: "json", rules: "any JSON" },
      { name: "event", label: "Event", description: "One that the step declares" },
      { name: "index", label: "Item", description: "The index, for an item of a forEach" },
    ],
  },
  replay: {
    verb: "Replay",
    text: "Starts a new run with the same input and definition, unless you change them here.",
    then: open,
    fields: [
      {
        name: "since",
        label: "From",
        control: "choice",
        isChosen: true,
        choices: choices({
          Start: "The start: run everything again",
          Failure: "The failure: keep what succeeded",
          Step: "A step: run it again, and what follows it",
          Compensation: "The compensations that failed",
        }),
      },
      { name: "step", label: "Step", description: "For a replay from a step" },
      { name: "payload", label: "Inputs to change", control: "json", rules: "a JSON object" },
      { name: "current", label: "Use the Workflow as it is now", control: "checkbox" },
      { name: "irreversible", label: "Allow irreversible steps to be repeated", control: "checkbox" },
      NOTE,
    ],
  },
};

function actionButton(run, name) {
  const { verb, then, ...rest } = ACTIONS[name];
  async function submit(values) {
    const answer = await send(name, { ns: run.namespace, run: run.name, ...values });
    toast(`${verb}: accepted`);
    then?.(answer);
  }
  const onclick = () => ask({ title: `${verb} ${run.name}`, verb, fields: [NOTE], submit, ...rest });
  return button(verb, onclick, { key: name === "resume" ? "suspend" : name, class: rest.isDangerous && "risky" });
}

export function runActions(run) {
  const pause = run.phase === "Suspended" ? "resume" : "suspend";
  const names = run.finishedAt ? ["replay"] : run.archived ? [] : ["signal", "requeue", pause, "cancel"];
  return names.map((name) => actionButton(run, name));
}

import { byId, el, fill } from "./dom.js";

// The token lives only in its field, so it is gone when the page is closed.
const token = () => byId("token").value.trim();

function button(label, question, path, body) {
  return el("button", { "data-question": question, "data-path": path, "data-body": JSON.stringify(body ?? {}) }, label);
}

// buttons returns what an operator can do to the input with that index.
export function buttons(data, e, index) {
  if (!data.control || !token()) return null;
  const s = data.stream, number = index + 1, path = `api/v1/streams/${encodeURIComponent(s.name)}`;
  const switching = s.inputs.some((each) => each.active), where = `input ${number} of ${s.name}`;
  const input = `${path}/inputs/${encodeURIComponent(e.id)}`; // a reload may change its number before the click
  const choose = e.forced
    ? button("Let go", `Let ${s.name} choose its input again?`, `${path}/switch`, { input: "auto" })
    : button("Change over", `Go to ${where}, and stay there even if it fails?`, `${path}/switch`, { input: e.id });
  const use = e.disabled
    ? button("Enable", `Use ${where} again?`, `${input}/enable`)
    : button("Disable", `Ignore ${where}?`, `${input}/disable`);
  return el("p", { class: "buttons" }, use, switching && !e.disabled && choose);
}

async function act({ path, body }) {
  const answer = await fetch(path, { method: "POST", headers: { Authorization: `Bearer ${token()}` }, body });
  if (answer.ok) return;
  const { error } = await answer.json(), [cause, ...hint] = error.split('; add "force"');
  if (!hint.length || !confirm(`So far ${cause}. Take the stream off air?`)) throw new Error(cause);
  await act({ path, body: JSON.stringify({ ...JSON.parse(body), force: true }) });
}

// listen calls refresh whenever the buttons or their effect may have changed.
export function listen(refresh) {
  byId("token").oninput = refresh;
  byId("inputs").onclick = async ({ target }) => {
    if (!target.dataset.path || !confirm(target.dataset.question)) return;
    const outcome = await act(target.dataset).then(() => "Done.", (error) => `Refused: ${error.message}`);
    fill("outcome", [outcome]);
    refresh();
  };
}

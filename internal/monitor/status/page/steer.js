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
  const switching = s.inputs.some((each) => each.active), where = `input ${number} of ${s.name} (${e.id})`;
  const input = `${path}/inputs/${encodeURIComponent(e.id)}`; // a reload may change its number before the click
  const choose = e.forced
    ? button("Let go", `Let ${s.name} choose its input again?`, `${path}/switch`, { input: "auto" })
    : button("Change over", `Go to ${where}, and stay there unless it falls silent?`, `${path}/switch`, { input: e.id });
  const use = e.disabled
    ? button("Enable", `Use ${where} again?`, `${input}/enable`)
    : button("Disable", `Ignore ${where}?`, `${input}/disable`);
  return el("p", { class: "buttons" }, use, switching && !e.disabled && choose);
}

export const revertButton = (data) => data.control && token() &&
  button("Go back to the file", "Undo every change made through the API, and read the file again?", "api/v1/reload");

export const downloadButton = (data, name) => data.control && token() && el("button", { "data-incident": name }, "Download the incident");

// evidence names an incident, which the token can download.
export const evidence = (data, name) => name && (downloadButton(data, name) || el("code", { class: "faint" }, "Evidence: ", el("span", {}, name)));

// A Refusal is the relay's answer. After any other error, nobody knows what it has done.
class Refusal extends Error {}

const answerWithin = 15000;
const authorization = () => ({ Authorization: `Bearer ${token()}` });

async function download(name) {
  const answer = await fetch(`api/incidents/${encodeURIComponent(name)}`, { headers: authorization() });
  if (!answer.ok) throw new Refusal(answer.status === 401 ? (await answer.json()).error : await answer.text());
  const href = URL.createObjectURL(await answer.blob());
  el("a", { href, download: `${name}.zip` }).click();
  setTimeout(() => URL.revokeObjectURL(href), 60000);
}

async function act({ path, body }) {
  const answer = await fetch(path, { method: "POST", headers: authorization(), body, signal: AbortSignal.timeout(answerWithin) });
  if (answer.ok) return;
  const { error } = await answer.json(), [cause, ...hint] = error.split('; add "force"');
  if (!hint.length || !confirm(`So far ${cause}. Take the stream off air?`)) throw new Refusal(cause);
  await act({ path, body: JSON.stringify({ ...JSON.parse(body), force: true }) });
}

// listen calls refresh whenever the buttons or their effect may have changed.
export function listen(refresh) {
  byId("token").oninput = refresh;
  byId("outcome").onclick = () => fill("outcome", []);
  let latest = 0;
  byId("main").addEventListener("click", async ({ target }) => {
    const { path, question, incident } = target.dataset;
    if (!incident && (!path || !confirm(question))) return;
    const call = ++latest, label = target.textContent;
    const tell = (words) => call === latest && fill("outcome", [words]);
    const unknown = incident ? "The download broke off." : "No answer, so the order may or may not have been taken. Look at the page before you repeat it.";
    tell(`${label}: waiting for the relay…`);
    try {
      await (incident ? download(incident) : act(target.dataset));
      tell(`${label}: ${incident ? "done" : "the relay has taken the order"}.`);
      setTimeout(tell, 10000, "");
    } catch (error) {
      tell(error instanceof Refusal ? `Refused: ${error.message}` : unknown);
    }
    refresh();
  });
}

"""The web page in Chromium, through `stepwell ui`, on the real cluster."""

import re

import pytest
import yaml
from playwright.sync_api import expect

from tests.support.browser import chromium, served
from tests.support.steps import action, chain, constant, gate, retry, wait_for

MARKUP = '<img src=x onerror="document.title=1"></pre><script>document.title=1</script>'
LARGEST = 2**63 - 1
# The lowest ratio of any text to the nearest background behind it, by WCAG's formula.
CONTRAST = """() => {
  const pen = new OffscreenCanvas(1, 1).getContext("2d", { willReadFrequently: true });
  const read = (colour) => {
    pen.clearRect(0, 0, 1, 1); pen.fillStyle = colour; pen.fillRect(0, 0, 1, 1);
    return pen.getImageData(0, 0, 1, 1).data;
  };
  const linear = (v) => (v <= 10 ? v / 3294 : ((v / 255 + 0.055) / 1.055) ** 2.4);
  const light = ([r, g, b]) => 0.2126 * linear(r) + 0.7152 * linear(g) + 0.0722 * linear(b) + 0.05;
  const behind = (e) => {
    const colour = read(getComputedStyle(e).backgroundColor);
    return colour[3] === 255 ? colour : behind(e.parentElement);
  };
  const ratios = [...document.querySelectorAll("#page *")]
    .filter((e) => e.checkVisibility() && [...e.childNodes].some((node) => node.data?.trim()))
    .map((e) => light(read(getComputedStyle(e).color)) / light(behind(e)));
  return Math.min(...ratios.map((ratio) => Math.max(ratio, 1 / ratio)));
}"""


@pytest.fixture(scope="module")
def shop(module_namespace):
    return module_namespace


@pytest.fixture(scope="module")
def ui(cluster, shop):
    with served(cluster.kubeconfig, "-n", shop.name) as ui:
        yield ui


@pytest.fixture(scope="module")
def tab():
    with chromium() as browser:
        yield browser.new_page()


@pytest.fixture
def page(tab):
    errors = []

    def note(error):
        errors.append(error)

    tab.on("pageerror", note)
    yield tab
    tab.remove_listener("pageerror", note)
    tab.goto("about:blank")
    assert not errors


def confirm(page, verb, fields=None, within=None):
    (within or page.locator("main")).get_by_role("button", name=verb, exact=True).click()
    dialog = page.get_by_role("dialog")
    for label, text in (fields or {}).items():
        dialog.get_by_label(label, exact=True).fill(text)
    dialog.get_by_role("button", name=verb, exact=True).click()
    expect(dialog).to_be_hidden()


def phase_of(page):
    return page.locator(".heading .badge")


def test_the_start_form_follows_the_schema_and_keeps_64_bits(page, ui, shop):
    inputs = {
        "id": {"type": "integer", "minimum": 1},
        "code": {"type": "string"},
        "tier": {"enum": ["gold", LARGEST], "default": "gold"},
        "rush": {"type": "boolean", "default": False},
        "extra": {"type": "object", "optional": True},
        "country": {"type": "string", "default": "DE"},
    }
    shop.define("typed", *chain(constant("first"), constant("second")), input=inputs, output={"all": "{{ input }}"})
    page.goto(ui.at("workflows"))
    page.get_by_role("link", name="typed", exact=True).click()
    expect(page.locator(".node strong")).to_contain_text(["first", "second"])
    page.get_by_role("button", name="Start a run").click()

    def field(name):
        return page.get_by_role("dialog").get_by_label(name, exact=True)

    expect(field("tier").locator(":checked")).to_have_text("Default: gold")
    field("extra").fill("{oops")
    field("id").fill("0")
    field("id").press("Enter")
    expect(field("extra")).to_have_accessible_description(re.compile("write JSON"))
    expect(field("extra")).to_be_focused()
    field("extra").fill(f'{{"n": {-LARGEST}}}')
    field("id").press("Enter")
    expect(field("id")).to_have_accessible_description(re.compile("less than the minimum"))
    expect(field("code")).to_have_accessible_description(re.compile("is required"))
    field("id").fill(str(LARGEST))
    field("code").fill("007")
    field("tier").select_option(label=str(LARGEST))
    field("rush").select_option(label="true")
    field("Run name").fill("typed-by-hand")
    field("Run name").press("Enter")
    expect(page.get_by_role("region", name="Output")).to_contain_text(f'"id": {LARGEST}')
    wanted = {"id": LARGEST, "code": "007", "tier": LARGEST, "rush": True, "extra": {"n": -LARGEST}, "country": "DE"}
    assert shop.get("WorkflowRun", "typed-by-hand")["status"]["output"] == {"all": wanted}


def test_the_start_form_takes_lines_empty_text_and_a_key(page, ui, shop):
    inputs = {"letter": {"type": "string"}, "title": {"type": "string", "default": "Dr"}}
    shop.define("texts", constant("first"), input=inputs, output={"all": "{{ input }}"})
    dialog = page.get_by_role("dialog")
    for told in ("Started texts-", "already exists"):
        page.goto(ui.at(f"workflows/{shop.name}/texts"))
        page.get_by_role("button", name="Start a run").click()
        dialog.get_by_label("Run key").fill("é/1")
        dialog.get_by_label("Send empty text as title").check()
        for key in ("a", "Shift+Enter", "b", "Enter"):
            dialog.get_by_label("letter", exact=True).press(key)
        expect(page.get_by_text(told)).to_be_visible()
        expect(page.get_by_role("region", name="Output")).to_contain_text(r'"letter": "a\nb"')
        expect(page.get_by_role("region", name="Output")).to_contain_text('"title": ""')


def test_a_run_is_read_by_keyboard_and_its_text_stays_text(page, ui, shop):
    failing = action("give-up", "fail", {"message": MARKUP, "retryable": True}, retry=retry(2))
    run = shop.run(*chain(action("say", "log", {"message": MARKUP}), wait_for("go"), failing), description=MARKUP)
    run.step("go", phase="Waiting")
    page.goto(ui.at(f"runs/{shop.name}/{run.name}"))
    expect(page.get_by_role("region", name="Explanation")).to_contain_text("go")
    expect(page.locator(".commands code").first).to_contain_text("--kubeconfig=")
    say, go = (page.locator(f"a.node[title={name}]") for name in ("say", "go"))
    say.press("Enter")
    expect(page.get_by_role("region", name="Log lines")).to_contain_text(MARKUP)
    page.keyboard.press("ArrowDown")
    expect(go).to_be_focused()
    run.send("go")
    expect(go).to_have_attribute("data-phase", "Succeeded")
    expect(phase_of(page)).to_have_text("Failed")
    expect(go).to_be_focused()
    expect(go).to_have_css("outline-style", "solid")
    page.keyboard.press("ArrowDown")
    page.keyboard.press("Enter")
    page.reload()
    attempts = page.get_by_role("region", name="Attempts")
    expect(attempts).to_contain_text("Attempt 2")
    expect(attempts).to_contain_text(MARKUP)
    expect(page.locator("a.node")).to_have_count(3)
    for scheme in ("dark", "light"):
        page.emulate_media(color_scheme=scheme)
        assert page.evaluate(CONTRAST) >= 4.5
    page.get_by_role("link", name="Timeline").click()
    expect(page.locator(".lane .bar")).to_have_count(3)
    expect(page.locator("main img, main script")).to_have_count(0)
    assert ui.secret not in page.url


def test_a_run_is_steered(page, ui, shop):
    flaky = action("flaky", "fail", {"message": "no", "retryable": True}, retry=retry(5, "4m"))
    run = shop.run(flaky, wait_for("go"))
    run.step("flaky", phase="Retrying")
    page.goto(ui.at(f"runs/{shop.name}/{run.name}"))
    confirm(page, "Requeue")
    run.step("flaky", attempts=2)
    confirm(page, "Signal", {"Signal name": "go", "Payload": str(LARGEST)})
    assert run.step("go", phase="Succeeded")["output"] == LARGEST
    confirm(page, "Suspend", {"Note": "looking into it"})
    assert run.resource["spec"]["note"] == "looking into it"
    confirm(page, "Resume")
    confirm(page, "Cancel run")
    expect(phase_of(page)).to_have_text("Cancelled")
    confirm(page, "Replay")
    expect(page.locator("h1")).to_contain_text(f"{run.name}-replay")
    replay = shop.get("WorkflowRun", page.locator("h1").inner_text())["spec"]["replay"]
    assert replay == {"run": run.name, "from": "Start", "allowIrreversible": False}
    page.goto(ui.at(f"runs/{shop.name}/{run.name}"))
    page.get_by_role("button", name="Replay").click()
    dialog = page.get_by_role("dialog")
    dialog.locator("[name=since]").select_option("Step")
    dialog.locator("[name=step]").fill("go")
    dialog.locator("[name=current]").check()
    dialog.get_by_role("button", name="Replay").click()
    expect(page.locator("h1")).to_contain_text(f"{run.name}-replay")
    fixed = shop.get("WorkflowRun", page.locator("h1").inner_text())["spec"]["replay"]
    assert fixed == replay | {"from": "Step", "step": "go", "definition": "Current"}


def test_the_inbox_approves_and_rejects(page, ui, shop):
    shop.define("expense", gate(message=MARKUP))
    good, bad = shop.start("expense"), shop.start("expense")
    for run in (good, bad):
        run.step("review", phase="Waiting")
    page.goto(ui.at("approvals"))
    expect(page.get_by_role("article", name=good.name)).to_contain_text(MARKUP)
    confirm(page, "Approve", {"Comment": "in budget"}, page.get_by_role("article", name=good.name))
    confirm(page, "Reject", {"Comment": "too dear"}, page.get_by_role("article", name=bad.name))
    assert good.succeeded()["steps"]["review"]["output"]["by"][0]["comment"] == "in budget"
    assert "too dear" in bad.failed()["message"]
    expect(page.get_by_text("Nothing waits for approval")).to_be_visible()


def test_runs_are_paged_filtered_and_live(page, ui, new_namespace):
    other = new_namespace()
    page.goto(ui.at(f"runs?ns={other.name}"))
    expect(page.get_by_text("No runs yet")).to_be_visible()
    # With no Workflow they stay Pending, which costs the operator little.
    runs = [other.start("many", f"many-{n:02}", {"half": str(n % 2)}) for n in range(52)]
    rows = page.locator("td.name a")
    expect(page.get_by_role("button", name="Pending 52")).to_be_visible()
    page.get_by_role("button", name="Next").click()
    expect(rows).to_have_count(2)
    page.get_by_label("Labels").fill("half=1")
    page.keyboard.press("Enter")
    expect(rows).to_have_count(26)
    page.locator("h1").press("/")
    page.keyboard.type("y-5")
    expect(rows).to_have_text(["many-51"])
    rows.first.focus()
    other.start("many", "many-5", {"half": "1"})
    expect(rows).to_have_text(["many-5", "many-51"])
    expect(rows.nth(1)).to_be_focused()
    runs[51].delete()
    expect(rows).to_have_text(["many-5"])
    page.get_by_role("button", name="Failed").click()
    expect(page.get_by_text("No runs match")).to_be_visible()


def test_items_are_paged_and_lead_to_their_children(page, ui, shop):
    shop.define("kid", constant())
    wide = action("wide", "set", {"n": "{{ item }}"}, forEach=f"{{{{ {list(range(60))} }}}}")
    run = shop.run(wide, {"name": "call", "workflow": {"name": "kid"}})
    run.succeeded()
    page.goto(ui.at(f"runs/{shop.name}/{run.name}?step=wide"))
    page.get_by_role("button", name="Last").click()
    page.get_by_role("link", name="[59]").click()
    expect(page.get_by_role("region", name="Output")).to_contain_text('"n": 59')
    page.get_by_role("link", name="All items").click()
    page.get_by_label("Phase of items").select_option("Failed")
    expect(page.get_by_text("No items match")).to_be_visible()
    page.locator("a.node[title=call]").click()
    child = run.status["steps"]["call"]["run"]
    page.locator(".panel").get_by_role("link", name=child).click()
    expect(page.locator("h1")).to_have_text(child)


def test_a_deleted_run_comes_from_the_mirror(page, ui, shop):
    run = shop.run(constant(kept="yes"), retention={"succeeded": "1s"})
    shop.wait_until_gone("WorkflowRun", run.name)
    page.goto(ui.at("runs"))
    page.get_by_label("Source").select_option(label="Deleted runs")
    page.get_by_role("link", name=run.name).click()
    expect(page.get_by_text("Deleted from the cluster", exact=True)).to_be_visible()
    page.locator("a.node[title=note]").click()
    expect(page.get_by_role("region", name="Output")).to_contain_text('"kept": "yes"')


def test_someone_without_rights_is_told_so(page, cluster, shop, tmp_path):
    shop.create("ServiceAccount", "nobody")
    config = yaml.safe_load(cluster.kubeconfig.read_text())
    for user in config["users"]:
        user["user"] = {"token": shop.kubectl("create", "token", "nobody").stdout.strip()}
    (tmp_path / "config").write_text(yaml.safe_dump(config))
    with served(tmp_path / "config", "-n", shop.name) as ui:
        page.goto(ui.link)
        expect(page.get_by_role("alert")).to_contain_text("You are not allowed")
        expect(page.get_by_role("alert")).to_contain_text("workflowruns")
    expect(page.get_by_role("alert")).to_contain_text("stepwell ui has stopped")

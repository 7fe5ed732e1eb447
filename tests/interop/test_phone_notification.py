"""The manual's ntfy recipe, with the real curl against a mock of ntfy's publishing API."""

import re
import threading
from http.server import BaseHTTPRequestHandler, HTTPServer

from harness import ROOT, wait_for


def test_the_recipe_sends_the_event_and_tries_again_when_the_server_fails(lab):
    received = []

    class Ntfy(BaseHTTPRequestHandler):
        def do_POST(self):
            body = self.rfile.read(int(self.headers["Content-Length"])).decode()
            received.append((self.path, self.headers["Title"], body))
            self.send_response(503 if len(received) == 1 else 200)
            self.end_headers()

    blocks = re.findall(r"```yaml\n(.*?)```", (ROOT / "docs/protection.md").read_text(), re.DOTALL)
    [recipe] = [block for block in blocks if "https://ntfy.sh/" in block]
    with HTTPServer(("127.0.0.1", 0), Ntfy) as server:
        threading.Thread(target=server.serve_forever, daemon=True).start()
        recipe = recipe.replace("https://ntfy.sh", f"http://127.0.0.1:{server.server_port}")
        device = "{name: ups, board: x1202, emulate: {mains_for: 2s, start_percent: 80}}"
        lab.agent(f"devices: [{device}]\n{recipe}", env={"no_proxy": "*"})
        wait_for(lambda: len(received) == 2, "the second try")
        server.shutdown()
    path, title, body = received[1]
    assert (path, title) == ("/YOUR-SECRET-TOPIC", "ups: power_lost")
    assert re.fullmatch(r"Charge: (79|80)\.\d %", body)

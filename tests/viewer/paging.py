"""A page's side of the viewer's protocol, without a browser."""

import io
import json

import imageio.v3 as iio
from websockets.sync.client import connect

SIZE = (64, 48)
POSE = {"eye": [0, 0, 10], "target": [0, 0, 0], "fov": 60}
WALLS = "".join(
    f"o {name}\nv -3 -2 {z}\nv {right} -2 {z}\nv {right} 2 {z}\nv -3 2 {z}\nf -4 -3 -2 -1\n"
    for name, right, z in [("far", 3, 0), ("near[1]", 0, 1)]
)


def socket_to(url, **options):
    return connect(url.replace("http", "ws", 1), proxy=None, max_size=None, **options)


class Page:
    def __init__(self, socket):
        self.socket, self.number, self.takes_pictures = socket, 0, True
        self.scene = self.next("scene")

    def send(self, kind, **content):
        self.socket.send(json.dumps({"type": kind, **content}))

    def receive(self):
        header, _, attachment = self.socket.recv(timeout=120).partition(b"\n")
        message = json.loads(header) | {"attachment": attachment}
        if message["type"] == "picture":
            message["pixels"] = iio.imread(io.BytesIO(attachment))
            if self.takes_pictures:
                self.send("ready")
        return message

    def next(self, kind, **having):
        while (message := self.receive())["type"] != kind or not having.items() <= message.items():
            assert message["type"] != "problem", message["text"]
        return message

    def wish(self, **wish):
        self.number += 1
        self.send("wish", **{"number": self.number, "size": SIZE, "camera": POSE, "view": "overdraw", **wish})
        return self

    def picture(self, **wish):
        return self.wish(**wish).next("picture", number=self.number, exact=not wish.get("moving"))

// The connection to the viewer's process. It comes back by itself, as after a tunnel has dropped.

const RETRY_MS = 1000;

class Link {
  /** `handlers` has a function for each type of message, and `open` and `close`. */
  constructor(handlers) {
    this.handlers = handlers;
    this.connect();
    addEventListener("pagehide", () => this.socket.close());
  }

  connect() {
    this.socket = Object.assign(new WebSocket(`ws://${location.host}/${location.search}`), {
      binaryType: "arraybuffer",
      onopen: () => this.handlers.open(),
      onmessage: ({ data }) => this.receive(new Uint8Array(data)),
      onclose: (event) => {
        this.handlers.close(event.reason);
        setTimeout(() => this.connect(), RETRY_MS);
      },
    });
  }

  /** A line of JSON, and then perhaps a picture or a file. */
  receive(bytes) {
    const end = bytes.indexOf(10);
    const message = JSON.parse(new TextDecoder().decode(bytes.subarray(0, end)));
    this.handlers[message.type](message, new Blob([bytes.subarray(end + 1)]));
  }

  send(type, content = {}) {
    if (this.socket.readyState === WebSocket.OPEN) this.socket.send(JSON.stringify({ type, ...content }));
  }
}

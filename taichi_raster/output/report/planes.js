// A view's stored images, and what they say of its pixels.

/** A plane is stored deflated: the lowest byte of all values, then the next byte of all, and so on. */
async function unpack({ least, data }, count) {
  const text = atob(data);
  const deflated = new Uint8Array(text.length).map((_, i) => text.charCodeAt(i));
  const stream = new Blob([deflated]).stream().pipeThrough(new DecompressionStream("deflate"));
  const bytes = new Uint8Array(await new Response(stream).arrayBuffer());
  const values = new Int32Array(count).fill(least);
  for (let start = 0, shift = 0; start < bytes.length; start += count, shift += 8) {
    for (let i = 0; i < count; i++) values[i] += bytes[start + i] << shift;
  }
  return values;
}

class Planes {
  static async of(picture, [width, height]) {
    const unpackAll = async (packed) => {
      const entries = Object.entries(packed).map(async ([name, plane]) => [name, await unpack(plane, width * height)]);
      return Object.fromEntries(await Promise.all(entries));
    };
    const [maps, layers] = await Promise.all([picture.planes, picture.layers].map(unpackAll));
    return Object.assign(new Planes(), { view: picture.view, boxes: picture.boxes, width, height, maps, layers });
  }

  /** The objects at a pixel's number: blended ones, with the most fragments first, and then the one that owns it. */
  objectsAt(pixel) {
    const layers = Object.entries(this.layers).filter(([, counts]) => counts[pixel]);
    layers.sort(([, a], [, b]) => b[pixel] - a[pixel]);
    const found = [...layers.map(([index]) => Number(index)), this.maps.front?.[pixel], this.maps.object_id[pixel]];
    return [...new Set(found)].filter((index) => index >= 0);
  }

  /** For each pixel, 1 if an object shows there. */
  maskOf(index) {
    const [{ object_id: owners, front }, layer] = [this.maps, this.layers[index]];
    return new Uint8Array(owners.length).map((_, i) => owners[i] === index || front?.[i] === index || layer?.[i] > 0);
  }
}

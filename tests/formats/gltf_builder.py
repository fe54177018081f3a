"""Small glTF files for tests, written straight from the specification."""

import base64
import io
import json
import struct

import numpy as np
from PIL import Image

from taichi_raster.formats import load

TRIANGLE = [[0, 0, 0], [1, 0, 0], [0, 1, 0]]
COMPONENTS = {"i1": 5120, "u1": 5121, "i2": 5122, "u2": 5123, "u4": 5125, "f4": 5126}
TYPES = {1: "SCALAR", 2: "VEC2", 3: "VEC3", 4: "VEC4", 16: "MAT4"}


def encoded(pixels, format="PNG", **options):
    picture = pixels if isinstance(pixels, Image.Image) else Image.fromarray(np.asarray(pixels, np.uint8))
    file = io.BytesIO()
    picture.save(file, format, **options)
    return file.getvalue()


def data_uri(data):
    return "data:application/octet-stream;base64," + base64.b64encode(data).decode()


def about_z(degrees):
    return [0, 0, float(np.sin(np.radians(degrees / 2))), float(np.cos(np.radians(degrees / 2)))]


def world_positions(obj):
    return obj.mesh.positions @ obj.transform[:3, :3].T + obj.transform[:3, 3]


class Gltf:
    """Without `scenes`, all root nodes are shown."""

    def __init__(self, folder):
        self.folder, self.binary, self.json = folder, b"", {"asset": {"version": "2.0"}}

    def add(self, table, **fields):
        self.json.setdefault(table, []).append(fields)
        return len(self.json[table]) - 1

    def view(self, data, **fields):
        index = self.add("bufferViews", buffer=0, byteOffset=len(self.binary), byteLength=len(data), **fields)
        self.binary += data + bytes(-len(data) % 4)
        return index

    def accessor(self, values, dtype="f4", **fields):
        rows = np.array(values, dtype).reshape(len(values), -1)
        layout = {"componentType": COMPONENTS[dtype], "type": TYPES[rows.shape[1]], "count": len(rows)}
        return self.add("accessors", **{"bufferView": self.view(rows.tobytes()), **layout, **fields})

    def primitive(self, positions=TRIANGLE, attributes=(), **fields):
        index = positions if isinstance(positions, int) else self.accessor(positions)
        return {"attributes": {"POSITION": index, **dict(attributes)}, **fields}

    def mesh(self, *args, **fields):
        return self.add("meshes", primitives=[self.primitive(*args, **fields)])

    def model(self, *args, **fields):
        self.add("nodes", mesh=self.mesh(*args, **fields))
        return self

    def texture(self, data, **fields):
        return self.add("textures", source=self.add("images", bufferView=self.view(data)), **fields)

    def animate(self, node, path, times, values, interpolation="LINEAR", name=""):
        sampler = {"input": self.accessor(times), "output": self.accessor(values), "interpolation": interpolation}
        channel = {"sampler": 0, "target": {"node": node, "path": path}}
        self.add("animations", name=name, samplers=[sampler], channels=[channel])

    def document(self, uri=None):
        return {"buffers": [{"byteLength": len(self.binary), "uri": uri or data_uri(self.binary)}], **self.json}

    def glb(self):
        text = json.dumps({"buffers": [{"byteLength": len(self.binary)}], **self.json}).encode()
        text += b" " * (-len(text) % 4)
        body = struct.pack("<I4s", len(text), b"JSON") + text + struct.pack("<I4s", len(self.binary), b"BIN\0")
        return struct.pack("<4sII", b"glTF", 2, 12 + len(body) + len(self.binary)) + body + self.binary

    def write(self, uri=None):
        path = self.folder / "model.gltf"
        path.write_text(json.dumps(self.document(uri), indent=1))
        return path

    def load(self, **options):
        return load(self.write(), **options)


def everything(folder):
    """One small file with nearly every feature."""
    gltf = Gltf(folder)
    gltf.json.update(scene=0, extensionsRequired=["KHR_mesh_quantization"])
    sampler = gltf.add("samplers", wrapS=33071, wrapT=33648, magFilter=9728, minFilter=9985)
    transform = {"KHR_texture_transform": {"offset": [0.5, 0], "rotation": 1, "scale": [2, 2], "texCoord": 0}}
    use = {"index": gltf.texture(encoded(np.full((2, 2, 4), 99)), sampler=sampler), "extensions": transform}
    pbr = {"baseColorTexture": use, "baseColorFactor": [1, 0.5, 1, 1]}
    gltf.add("materials", pbrMetallicRoughness=pbr, alphaMode="MASK", alphaCutoff=0.2, emissiveFactor=[1, 0, 0])
    attributes = {
        "NORMAL": gltf.accessor([[0, 0, 127]] * 3, "i1", normalized=True),
        "TEXCOORD_0": gltf.accessor([[0, 0], [1, 0], [0, 1]]),
        "COLOR_0": gltf.accessor([[255, 0, 0, 255]] * 3, "u1", normalized=True),
        "JOINTS_0": gltf.accessor([[0, 1, 0, 0]] * 3, "u1"),
        "WEIGHTS_0": gltf.accessor([[0.5, 0.5, 0, 0]] * 3),
    }
    indices = {"bufferView": gltf.view(b"\1"), "componentType": 5121}
    sparse = {"count": 1, "indices": indices, "values": {"bufferView": gltf.view(struct.pack("<3f", 0, 0, 1))}}
    targets = [{"POSITION": gltf.add("accessors", componentType=5126, type="VEC3", count=3, sparse=sparse)}]
    first = gltf.primitive(TRIANGLE, attributes, indices=gltf.accessor([0, 1, 2], "u2"), material=0, targets=targets)
    gltf.add("meshes", primitives=[first, gltf.primitive(mode=5, targets=targets)], weights=[0.5])
    gltf.add("skins", joints=[1, 2], inverseBindMatrices=gltf.accessor([np.eye(4).ravel()] * 2))
    gltf.add("cameras", type="perspective", perspective={"yfov": 1, "znear": 0.1, "zfar": 9})
    gltf.add("cameras", type="orthographic", orthographic={"xmag": 1, "ymag": 1, "znear": 0, "zfar": 9})
    instancing = {"EXT_mesh_gpu_instancing": {"attributes": {"TRANSLATION": gltf.accessor(TRIANGLE)}}}
    gltf.add("nodes", name="café", mesh=0, skin=0, children=[1], matrix=np.eye(4).ravel().tolist(), weights=[0.25])
    gltf.add("nodes", camera=0, children=[2], translation=[0, 0, 3], rotation=about_z(30), scale=[1, 2, 1])
    gltf.add("nodes", camera=1, mesh=gltf.mesh(mode=6), extensions=instancing)
    gltf.add("scenes", name="all", nodes=[0])
    gltf.animate(1, "rotation", [0, 1], [about_z(0), about_z(90)])
    gltf.animate(0, "weights", [0, 1], [0, 0, 1, 1, 1, 0], "CUBICSPLINE")
    return gltf

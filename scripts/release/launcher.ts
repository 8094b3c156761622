// The executable's counterpart of src/launcher.ts: the files of dist/ are its assets, and `require` has only Node's modules.
import { basename } from 'node:path';
import { getRawAsset } from 'node:sea';
import { getOrCreate } from '../../src/core/util/get-or-create.js';
import { runBundle } from '../../src/system/code-cache.js';

const sdks = new Map<string, unknown>();

function requireWithSdks(id: string): unknown {
  if (!id.endsWith('.sdk.js')) return require(id);
  return getOrCreate(sdks, id, () => runBundle(readAsset(basename(id)).toString(), require).exports);
}

function readAsset(name: string): Buffer {
  return Buffer.from(getRawAsset(name) as ArrayBuffer);
}

const source = readAsset('program.js').toString();
runBundle<typeof import('../../src/main.js')>(source, requireWithSdks, readAsset('program.cache')).exports.start();

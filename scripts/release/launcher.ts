// The executable's counterpart of src/launcher.ts. The files of dist/ are its assets.
import { getRawAsset } from 'node:sea';
import { Chunks } from '../../src/system/code-cache.js';

const chunks = new Chunks((name) => Buffer.from(getRawAsset(name) as ArrayBuffer));
chunks.load<typeof import('../../src/main.js')>('program/main').start();

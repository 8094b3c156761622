import { join } from 'node:path';
import { describe, expect, it } from 'vitest';
import { lacks, runReadme, sandboxWith } from '../support/examples.js';
import { ofKind, shows, textsIn } from '../support/hosts.js';
import { load } from '../support/manifests.js';

const PLAIN = { db: { username: 'fake-user', password: 'fake-password' } };

describe.skipIf(lacks('sops', 'kubectl'))('the Flux example', () => {
  it('encrypts a Secret that sops and the generator decrypt', async () => {
    const box = sandboxWith(['sops']);
    const { steps, after } = await runReadme(box, 'flux');
    const [encrypted, decrypted, generated] = steps.map(({ stdout }) => stdout);
    expect(shows(encrypted, 'fake-password')).toBe(false);
    // Flux reads these before it decrypts.
    expect(ofKind(encrypted, 'Secret').metadata).toEqual({ name: 'db', namespace: 'prod' });
    expect(textsIn(decrypted)).toEqual(PLAIN);
    expect(textsIn(generated)).toEqual(PLAIN);
    const [{ command }] = load(box.read(join(after.cwd, '.flux.yaml')))[0].commandUpdated.generators;
    expect(steps[2].command.trim()).toBe(command);
  });
});

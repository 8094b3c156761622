import { entryContent } from '../manifest/entry-content.js';
import { type Move, moveEntries } from '../manifest/move-entries.js';
import { isSecret, isSopsEncrypted, type Resource } from '../manifest/resource.js';
import { secretEntries } from '../manifest/secret.js';
import { mayHoldSecret } from '../manifest/wants.js';
import { findReferences } from '../reference/find.js';
import { entryAt } from './secret-values.js';
import { deployable, type Job, type Stage } from './stage.js';

export function ksdecode(): Stage {
  return {
    wants: mayHoldSecret,
    async run(job) {
      for (const resource of deployable(job).filter((each) => isSecret(each) && !isSopsEncrypted(each))) {
        job.report.attempt({ resource }, () => moveEntries(job.editor(resource), resource, decodings(job, resource)));
      }
      return undefined;
    },
  };
}

function decodings({ report }: Job, secret: Resource): Move[] {
  return secretEntries(secret).flatMap((entry): Move[] => {
    if (entry.field !== 'data' || findReferences(entry.key).length > 0) return [];
    if (entry.shadowed) return [{ entry }];
    const content = report.attempt(entryAt(secret, entry), () => entryContent(secret, entry));
    return typeof content?.value === 'string' && !content.bare
      ? [{ entry, to: { field: 'stringData', text: content.value } }]
      : [];
  });
}

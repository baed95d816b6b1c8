// A cube's files on a static host, with a memory of the latest ones.

const MOST_BYTES = 100e6;

export class Files {
  /** Called when a chunk cannot be had. zarr-layer would go on showing the map before it. */
  onFailure: (error: Error) => void = () => {};
  private kept = new Map<string, Promise<Uint8Array | undefined>>();
  private sizes = new Map<string, number>();
  private bytes = 0;

  constructor(readonly url: URL) {}

  get(key: string): Promise<Uint8Array | undefined> {
    const content = this.kept.get(key) ?? this.fetch(key);
    this.kept.set(key, content);
    return content;
  }

  private async fetch(key: string): Promise<Uint8Array | undefined> {
    try {
      const content = await this.download(key);
      this.remember(key, content?.length ?? 0);
      return content;
    } catch (error) {
      this.kept.delete(key);
      this.onFailure(error as Error);
      throw error;
    }
  }

  private async download(key: string): Promise<Uint8Array | undefined> {
    const url = new URL(this.url);
    url.pathname =
      url.pathname.replace(/\/$/, "") + key.split("/").map(encodeURIComponent).join("/");
    // Appending and replacing change files under the same names, so a cached copy is checked.
    const response = await fetch(url, { cache: "no-cache" }).catch(() => {
      throw new Error(`${url.host} does not answer, or does not let this page read from it`);
    });
    if (response.ok) return new Uint8Array(await response.arrayBuffer());
    // Only maps that the cube says are written are asked for, so only metadata may be absent.
    const isMetadata = /\/(\.z\w+|zarr\.json)$/.test(key);
    if (isMetadata && [403, 404].includes(response.status)) return undefined;
    throw new Error(`${url.pathname} gave status ${response.status}`);
  }

  private remember(key: string, size: number): void {
    this.sizes.set(key, size);
    this.bytes += size;
    for (const [oldest, itsSize] of this.sizes) {
      if (this.bytes <= MOST_BYTES) break;
      this.bytes -= itsSize;
      this.sizes.delete(oldest);
      this.kept.delete(oldest);
    }
  }
}

"""What we are timed against, each as a script that imports only what it needs: rivals.py NAME ARGUMENT..."""

import sys
import time


def _opencv_kmeans(pixels):
    import cv2

    stop = (cv2.TERM_CRITERIA_EPS | cv2.TERM_CRITERIA_MAX_ITER, 10, 1.0)  # as in OpenCV's tutorial
    _, labels, centers = cv2.kmeans(
        pixels.reshape(-1, 3).astype("float32"), 3, None, stop, 1, cv2.KMEANS_PP_CENTERS
    )
    return labels.ravel(), centers


def opencv_every_pixel(source, target):
    import cv2

    image = cv2.imread(source)
    labels, centers = _opencv_kmeans(image)
    cv2.imwrite(target, centers.astype("uint8")[labels].reshape(image.shape))


def opencv_grid(source, target):
    import cv2
    import numpy as np

    image = cv2.imread(source)
    _, centers = _opencv_kmeans(cv2.resize(image, (48, 48), interpolation=cv2.INTER_AREA))
    scores = cv2.transform(image.astype("float32"), np.column_stack([2 * centers, -(centers**2).sum(axis=1)]))
    cv2.imwrite(target, centers.astype("uint8").take(scores.argmax(axis=2), axis=0))


def sklearn_grid(source, target):
    import numpy as np
    from PIL import Image
    from sklearn.cluster import KMeans

    image = Image.open(source)
    model = KMeans(3, random_state=0).fit(
        np.float32(image.resize((48, 48), Image.Resampling.BOX)).reshape(-1, 3)
    )
    labels = model.predict(np.float32(image).reshape(-1, 3)).astype("uint8")
    painted = Image.fromarray(labels.reshape(image.height, image.width))
    painted.putpalette(model.cluster_centers_.astype("uint8").tobytes())
    painted.save(target, compress_level=1)


def decode_tiles(source):
    import os
    from concurrent.futures import ThreadPoolExecutor

    import tifffile

    with tifffile.TiffFile(source) as tiff:
        page, file, cores = tiff.pages.first, tiff.filehandle.fileno(), len(os.sched_getaffinity(0))

        def decode_every(first):
            for index in range(first, len(page.dataoffsets), cores):
                page.decode(os.pread(file, page.databytecounts[index], page.dataoffsets[index]), index)

        with ThreadPoolExecutor(cores) as pool:
            list(pool.map(decode_every, range(cores)))


def one_cached_kernel():
    import numba
    import numpy as np

    @numba.njit(cache=True)
    def first(values):
        return values[0]

    first(np.ones(1))


def fuzzy_c_means(points_file, clusters, iterations):
    """Prints its own time, as it runs in an environment of its own."""
    import numpy as np
    from fcmeans import FCM

    points, model = np.load(points_file), FCM(n_clusters=int(clusters), max_iter=int(iterations), error=1e-9)
    start = time.perf_counter()
    model.fit(points)
    print(time.perf_counter() - start)


if __name__ == "__main__":
    globals()[sys.argv[1]](*sys.argv[2:])

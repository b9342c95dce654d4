"""Runs the plugin for a Python that has no QGIS. The argument is JSON: a list of [algorithm, parameters]."""

import json
import sys
from pathlib import Path

from qgis.core import QgsApplication, QgsProcessingContext, QgsProcessingFeedback

sys.path.append(str(Path(__file__).resolve().parents[1] / "scripts"))

if __name__ == "__main__":
    from checkout import import_plugin

    application = QgsApplication([], False)
    application.initQgis()
    plugin = import_plugin().classFactory(None)
    plugin.initProcessing()
    results = [
        plugin.provider.algorithm(name).run(parameters, QgsProcessingContext(), QgsProcessingFeedback(), {}, False)[0]
        for name, parameters in json.loads(sys.argv[1])
    ]
    print(json.dumps(results), flush=True)
    application.exitQgis()

def result_figures(result, pictures):
    return {}
